"""Counts in this process alone, with no checkpoints: the loop of `scan` and `look`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from threading import Event

from pipeline.answering.completeness import BEHIND
from pipeline.answering.report import Report, WindowAnswer
from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_state
from pipeline.config.model import Config
from pipeline.core.clock import wall_clock
from pipeline.core.memory import MemoryGauge, memory_limit
from pipeline.core.messages import Messages
from pipeline.counting.counter import PartitionState, limit_buffers
from pipeline.counting.eviction import Folder
from pipeline.counting.skips import SkipLog
from pipeline.formats.registry.lookup import until_answered
from pipeline.offline.inputs import FileInput, Input
from pipeline.state.exact import exact_twin
from pipeline.state.plan import SketchPlan, plans_for


class LocalCount:
    def __init__(self, config: Config, plans: list[SketchPlan], source: Input, exact: bool = False) -> None:
        # A file's name is no topic's, so all the sketches read it.
        reads_all = isinstance(source, FileInput)
        fed = [*plans, *map(exact_twin, plans if exact else [])]
        self.states = {
            partition: PartitionState.empty(
                partition, fed if reads_all else plans_for(partition.topic, fed), *start
            )
            for partition, start in source.starts.items()
        }
        self._source = source
        self._exact = exact
        self._reporter = Reporter(config.name, plans, all_topics=reads_all)
        self._folder = Folder(MemoryGauge(memory_limit(config.max_memory)))
        self._skip_log = SkipLog(whole_input=True)
        self._missing_fields = list(dict.fromkeys(plan.decoder.missing_fields for plan in plans))
        for missing in self._missing_fields:
            missing.warns_at_once = False
        self._file: str | None = None
        self._is_cut_short = False

    def run(
        self, fetches: Iterable[Sequence[Messages]], after_each: Callable[[], None], interrupted: Event
    ) -> None:
        """Until the fetches end, or Ctrl-C."""
        for batches in fetches:
            for messages in batches:
                self._feed(messages)
            after_each()
            if interrupted.is_set():
                break
        # Ctrl-C also stops whatever writes into a pipe, which then seems to have ended.
        self._is_cut_short = interrupted.is_set() and self._source.size is None
        self._conclude()

    def _feed(self, messages: Messages) -> None:
        if isinstance(self._source, FileInput) and messages.partition.topic != self._file:
            self._conclude()
            self._file = messages.partition.topic
        until_answered(partial(self.states[messages.partition].feed, messages, wall_clock(), self._skip_log))
        limit_buffers(self.states.values())
        # Exact counts take what they take, and folding would not make up for that.
        if not self._exact:
            self._folder.turn(self.states.values())

    def _conclude(self) -> None:
        """Warns of what a whole file, or all the topics, lacked."""
        self._skip_log.conclude()
        place = self._file or ", ".join(dict.fromkeys(partition.topic for partition in self.states))
        for missing in self._missing_fields:
            missing.conclude(place)

    def report(self) -> Report:
        source = self._source
        report = self._reporter.report(map(view_of_state, self.states.values()), wall_clock(), self._exact)
        shortfalls = dict(source.shortfalls)
        if self._is_cut_short or not source.is_read:
            share = f"{min(99, 100 * source.done // source.size)}%" if source.size else "a part"
            shortfalls.setdefault(BEHIND, f"only {share} of the input has been read")
        return replace(report, answers=[_lacking(answer, shortfalls) for answer in report.answers])


def _lacking(answer: WindowAnswer, shortfalls: dict[str, str]) -> WindowAnswer:
    groups = [
        replace(group, incomplete=list(dict.fromkeys([*shortfalls, *group.incomplete])))
        for group in answer.groups
    ]
    return replace(answer, groups=groups, incomplete={**shortfalls, **answer.incomplete})


def was_interrupted(report: Report) -> bool:
    """A local count that ends while it is behind was ended by Ctrl-C."""
    return any(BEHIND in answer.incomplete for answer in report.answers)
