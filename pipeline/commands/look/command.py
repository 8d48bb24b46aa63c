"""Learns the format from the first messages, makes a config for the question, and counts."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from threading import Event
from typing import Any, NamedTuple

from pipeline.answering.report import Report
from pipeline.commands.input_options import InputOptions
from pipeline.commands.look.question import Question, sketch_names
from pipeline.config.format import TEXTUAL
from pipeline.config.model import Config
from pipeline.config.units import Duration
from pipeline.core.clock import Clock
from pipeline.core.errors import UsageError
from pipeline.core.messages import Messages
from pipeline.core.pacing import Timer
from pipeline.formats.records import leading_names
from pipeline.kafka.cluster import connect
from pipeline.kafka.input_topics import require_input_topics
from pipeline.kafka.settings import Connection
from pipeline.offline.format_detection import detect_key_format
from pipeline.offline.inputs import FileInput, Input, TopicInput
from pipeline.offline.interrupt import catching_interrupt
from pipeline.offline.local_count import LocalCount
from pipeline.offline.sample import describe
from pipeline.rendering.look_tables import LOADS_SKETCH, LookLayout
from pipeline.rendering.output import print_report, progress_bar, redrawing
from pipeline.state.plan import plan_sketches

log = logging.getLogger(__name__)

DEFAULT_MESSAGES = 1_000_000
# How many messages to sample: a few to detect the format, and many to find all the fields.
_FEW, _MANY = 100, 5000
_MOST_FIELDS = 100
_REDRAW_SECONDS = 1


class Extent(NamedTuple):
    """How much of a topic to read."""

    last: Duration | None
    messages: int | None
    follow: bool


class _Opened(NamedTuple):
    """An input that is ready to be read."""

    source: Input
    # Messages to learn from. If none has a value, the first that are read serve.
    sample: Sequence[Messages] = ()
    # How many offsets it has, if older ones are left out.
    newest: int | None = None


def look(
    options: InputOptions, encoding: str, question: Question, extent: Extent, output: str, clock: Clock
) -> Report:
    """Prints the answer, and returns it."""
    question.paths()
    config = options.config()
    opened = (
        _open_file(options.file, encoding, question)
        if options.file
        else _open_topic(config, question, extent, clock)
    )
    source, fetches = opened.source, opened.source.fetches()
    sample, wanted = opened.sample, _FEW if question.fields else _MANY
    with catching_interrupt() as interrupted:
        first: list[Messages] = []
        if not _has_values(sample):
            first = _first_batches(source, fetches, wanted, extent.follow, interrupted)
            sample = [*sample, *(batch.slice(0, wanted) for batch in first)]
        # A file's messages are UTF-8 once they are read.
        source_keys, fields = _source_for(
            question, sample, config, "utf-8" if options.file else encoding, clock
        )
        sketches = sketch_names(fields)
        config = options.config(source_keys, question.sketches(sketches, len(source.starts)))
        count = LocalCount(config, plan_sketches(config), source, clock)
        run = partial(count.run, chain([first], fetches))
        layout = LookLayout(
            options.file or options.name,
            source_keys.get("format", ""),
            sketches,
            question.conditions,
            not question.fields,
            opened.newest,
            extent.last.text if extent.last else None,
        )
        if extent.follow:
            with _showing(output, layout) as show:
                run(_now_and_then(lambda: show(count.report()), clock), interrupted)
                show(report := count.report())
            return report
        with progress_bar("Reading", source.size) as show_progress:
            run(lambda: show_progress(source.done), interrupted)
    print_report(report := count.report(), output, layout)
    if output != "table":
        for text in {
            hint.text for hint in report.hints.get(LOADS_SKETCH, ()) if hint.kind.startswith("filter")
        }:
            log.warning("%s", text)
    return report


def _open_file(name: str, encoding: str, question: Question) -> _Opened:
    paths = [path for path in question.paths() if path.root == "value" and question.fields]
    return _Opened(
        FileInput([name], encoding, {name for path in paths for name in leading_names(path.steps)})
    )


def _open_topic(config: Config, question: Question, extent: Extent, clock: Clock) -> _Opened:
    cluster = connect(Connection.of(config), clock)
    messages = extent.messages or (None if extent.last else DEFAULT_MESSAGES)
    topics = require_input_topics(cluster, config, clock)
    source = TopicInput(cluster, topics, clock, extent.last, messages, extent.follow)
    sample = source.sample(_FEW if question.fields else _MANY)
    return _Opened(source, sample, source.size if source.leaves_older_out else None)


def _first_batches(
    source: Input, fetches: Iterator[Sequence[Messages]], amount: int, follow: bool, interrupted: Event
) -> list[Messages]:
    """Reads on until it has `amount` messages with a value, or it is clear that there are not as many."""
    first: list[Messages] = []
    if follow and source.is_read:
        log.info("waiting for a first message")
    seen = useful = 0
    for batches in fetches:
        first += batches
        seen += sum(map(len, batches))
        useful += sum(sum(map(bool, batch.values())) for batch in batches)
        if useful >= amount or seen >= 20 * _MANY or (useful and source.is_read) or interrupted.is_set():
            break
    return first


def _has_values(batches: Sequence[Messages]) -> bool:
    return any(any(batch.values()) for batch in batches)


def _source_for(
    question: Question, sample: Sequence[Messages], config: Config, encoding: str, clock: Clock
) -> tuple[dict[str, Any], Sequence[str]]:
    """Detects the keys for the config's source from a sample, and chooses the fields to count."""
    source_keys: dict[str, Any] = detect_key_format(sample)
    found = ["$key"] if any(any(batch.keys()) for batch in sample) else []
    needs_format = any(
        path.root == "value" or (path.root == "key" and path.steps) for path in question.paths()
    )
    if (needs_format or not question.fields) and _has_values(sample):
        try:
            format_keys, fields = _format_and_fields(sample, config, encoding, clock)
            source_keys, found = source_keys | format_keys, found + fields
        except UsageError as error:
            if needs_format or not found:
                raise
            log.warning("only the keys are shown: %s", error)
    if not question.fields and len(found) > _MOST_FIELDS:
        log.warning("these are the first %d of %d fields; name any other to see it", _MOST_FIELDS, len(found))
    return source_keys, question.fields or found[:_MOST_FIELDS]


def _format_and_fields(
    sample: Sequence[Messages], config: Config, encoding: str, clock: Clock
) -> tuple[dict[str, Any], list[str]]:
    format_keys, profiles = describe(sample, config, encoding, clock)
    if "schema_file" in format_keys:
        raise UsageError(
            f"the messages are {format_keys['format']}, and no registry has their schema. Write a config "
            "with `sketchpipe init`, name the schema's file in it, and use `sketchpipe scan`"
        )
    format_keys |= {"encoding": encoding} if format_keys["format"] in TEXTUAL else {}
    return format_keys, [profile.field for profile in profiles]


def _now_and_then(redraw: Callable[[], None], clock: Clock) -> Callable[[], None]:
    """Returns a function that may be called often, and calls `redraw` when that is due."""
    timer = Timer(clock)

    def when_due() -> None:
        if timer.due:
            started = clock.monotonic()
            redraw()
            # Many partitions and fields take long to merge, and reading must keep up.
            timer.set(max(_REDRAW_SECONDS, 4 * (clock.monotonic() - started)))

    return when_due


@contextmanager
def _showing(output: str, layout: LookLayout) -> Iterator[Callable[[Report], None]]:
    """Yields a function that shows a report: over the last on a terminal, and else only if it is new."""
    if output == "table" and sys.stdout.isatty():
        with redrawing() as draw:
            yield lambda report: draw(layout(report))
        return
    shown = None

    def show(report: Report) -> None:
        nonlocal shown
        summary = report.messages, report.answers[0].incomplete
        if summary != shown:
            shown = summary
            print_report(report, output, lambda report: [*layout(report), ""])

    yield show
