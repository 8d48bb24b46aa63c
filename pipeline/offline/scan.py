"""`sketchpipe scan`: a config's sketches over files, or over its topics with nothing written."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from pipeline.answering.report import Report
from pipeline.config.model import Config
from pipeline.config.source import SourceConfig
from pipeline.config.units import Duration
from pipeline.core.clock import Clock
from pipeline.core.errors import OptionError, UsageError
from pipeline.counting.budget import check_budget
from pipeline.files.forms import source_for_files
from pipeline.formats.records import leading_names
from pipeline.kafka.cluster import connect
from pipeline.kafka.input_topics import require_input_topics
from pipeline.kafka.settings import Connection
from pipeline.offline.inputs import FileInput, Input, TopicInput
from pipeline.offline.interrupt import catching_interrupt
from pipeline.offline.local_count import LocalCount
from pipeline.rendering.output import progress_bar
from pipeline.state.plan import SketchPlan, plan_sketches

log = logging.getLogger(__name__)


def scan(
    config: Config,
    files: Sequence[str],
    source_number: int | None,
    exact: bool,
    every_window: bool,
    clock: Clock,
    encoding: str | None = None,
) -> Report:
    """Counts files, each as one partition. Their windows go by the events' own time."""
    index = _source_index(config, source_number)
    chosen = config.sources[index]
    config = _for_files(config, files)
    plans = [
        replace(plan, by_stream_clock=True, keeps_expired=every_window)
        for plan in _plans(config, index, files)
    ]
    opened = FileInput(files, encoding or chosen.encoding, _fields(chosen), plans[0].source)
    report = _count(config, plans, opened, exact, clock)
    for view in report.partitions if opened.is_read else ():
        if view.progress and not view.progress.messages:
            log.warning("%s holds no messages", view.partition.topic)
    return report


def scan_topics(
    config: Config,
    last: Duration | None,
    source_number: int | None,
    exact: bool,
    every_window: bool,
    clock: Clock,
) -> Report:
    """Counts the config's topics as they are now, and writes nothing to the cluster."""
    if source_number:
        config = config.model_copy(
            update={"sources": (config.sources[_source_index(config, source_number)],)}
        )
    plans = [replace(plan, keeps_expired=every_window) for plan in plan_sketches(config)]
    cluster = connect(Connection.of(config), clock)
    topics = require_input_topics(cluster, config, clock)
    check_budget(config, plans, {name: info.partitions for name, info in topics.items()}, "worker")
    return _count(config, plans, TopicInput(cluster, topics, clock, last), exact, clock)


def _count(config: Config, plans: list[SketchPlan], opened: Input, exact: bool, clock: Clock) -> Report:
    count = LocalCount(config, plans, opened, clock, exact)
    with catching_interrupt() as interrupted, progress_bar("Scanning", opened.size) as show:
        count.run(opened.fetches(), lambda: show(opened.done), interrupted)
    return count.report()


def _source_index(config: Config, number: int | None) -> int:
    count = len(config.sources)
    if (number is None and count > 1) or (number or 1) > count:
        choices = ", ".join(f"{n} for {source.topics[0]}" for n, source in enumerate(config.sources, start=1))
        raise UsageError(f"say which source to read with --source: {choices}")
    return (number or 1) - 1


def _fields(source: SourceConfig) -> set[str]:
    paths = [
        path
        for sketch in source.sketches
        for path in source.message_fields_of(sketch)
        if path.root == "value"
    ]
    return {name for path in paths for name in leading_names(path.steps)}


def _for_files(config: Config, files: Sequence[str]) -> Config:
    """Returns the config with each source's format as the files' messages have it. Files have no keys."""
    sources = (source_for_files(source, files).model_copy(update={"key": None}) for source in config.sources)
    return config.model_copy(update={"sources": tuple(sources)})


def _plans(config: Config, index: int, files: Sequence[str]) -> list[SketchPlan]:
    plans = []
    for plan, (key, source, sketch) in zip(plan_sketches(config), config.sketch_keys(), strict=True):
        if source is not config.sources[index]:
            continue
        if sketch.window and source.time is None:
            raise config.origin.error(
                (*key, "window"), "a file has no Kafka timestamps; set the source's `time`"
            )
        try:
            sketch.estimator.check_placement(sketch.placement(partitions=len(files)))
        except OptionError as error:
            raise config.origin.error(
                (*key, error.key), f"{error} (each file counts as a partition)"
            ) from None
        plans.append(plan)
    return plans
