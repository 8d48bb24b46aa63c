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
from pipeline.core.clock import Clock
from pipeline.core.memory import MemoryGauge, memory_limit
from pipeline.core.messages import Messages, Partition
from pipeline.counting.counter import PartitionCounter, limit_buffers
from pipeline.counting.eviction import Evictor
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import decoders_for
from pipeline.formats.registry.lookup import until_answered
from pipeline.offline.inputs import FileInput, Input
from pipeline.state.exact import exact_copy
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan, plans_for


class LocalCount:
    """Counts an `Input` into sketches in memory. With `exact`, it also keeps an exact copy of each."""

    def __init__(
        self, config: Config, plans: list[SketchPlan], source: Input, clock: Clock, exact: bool = False
    ) -> None:
        # A file's name is no topic's, so all the sketches read it.
        reads_all = isinstance(source, FileInput)
        fed = [*plans, *map(exact_copy, plans if exact else [])]
        self._clock = clock
        self._decoders = decoders_for(config, clock, whole_input=True)
        self._skip_log = SkipLog(clock, whole_input=True)
        self._counters: dict[Partition, PartitionCounter] = {}
        for partition, start in source.starts.items():
            its_plans = fed if reads_all else plans_for(partition.topic, fed)
            state = PartitionState.empty(partition, its_plans, clock.now(), *start)
            self._counters[partition] = PartitionCounter(state, self._decoders, self._skip_log)
        self._source = source
        self._exact = exact
        self._reporter = Reporter(config.name, plans, all_topics=reads_all)
        self._evictor = Evictor(MemoryGauge(memory_limit(config.max_memory)), clock)
        self._file: str | None = None
        self._is_cut_short = False

    def run(
        self, fetches: Iterable[Sequence[Messages]], after_each: Callable[[], None], interrupted: Event
    ) -> None:
        """Counts until the fetches end, or until Ctrl-C."""
        for batches in fetches:
            for messages in batches:
                self._feed(messages)
            after_each()
            if interrupted.is_set():
                break
        # Ctrl-C also stops whatever writes into a pipe, which then seems to have ended.
        self._is_cut_short = interrupted.is_set() and self._source.size is None
        self._warn_of_whole_input()

    def _feed(self, messages: Messages) -> None:
        if isinstance(self._source, FileInput) and messages.partition.topic != self._file:
            self._warn_of_whole_input()
            self._file = messages.partition.topic
        until_answered(partial(self._counters[messages.partition].feed, messages, self._clock.now()))
        limit_buffers(self._counters.values())
        # Exact copies take memory for every key, and evicting groups would not make up for that.
        if not self._exact:
            self._evictor.tick(self._counters.values())

    def _warn_of_whole_input(self) -> None:
        """Warns of what a whole file, or all the topics, lacked."""
        self._skip_log.warn_if_mostly_skipped()
        where = self._file or ", ".join(dict.fromkeys(partition.topic for partition in self._counters))
        for decoder in self._decoders:
            decoder.missing_fields.warn_and_reset(where)

    def report(self) -> Report:
        source = self._source
        views = [view_of_state(counter.flushed_state()) for counter in self._counters.values()]
        report = self._reporter.report(views, self._clock.now(), self._exact)
        reasons = dict(source.incomplete_reasons)
        if self._is_cut_short or not source.is_read:
            share = f"{min(99, 100 * source.done // source.size)}%" if source.size else "a part"
            reasons.setdefault(BEHIND, f"only {share} of the input has been read")
        return replace(report, answers=[_marked_incomplete(answer, reasons) for answer in report.answers])


def _marked_incomplete(answer: WindowAnswer, reasons: dict[str, str]) -> WindowAnswer:
    groups = [
        replace(group, incomplete=list(dict.fromkeys([*reasons, *group.incomplete])))
        for group in answer.groups
    ]
    return replace(answer, groups=groups, incomplete={**reasons, **answer.incomplete})


def was_interrupted(report: Report) -> bool:
    """Whether Ctrl-C ended the count, which is the only way for a local count to end while it is behind."""
    return any(BEHIND in answer.incomplete for answer in report.answers)
