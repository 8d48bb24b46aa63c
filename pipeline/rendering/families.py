"""Lists every metric that is not a sketch's own, and collects the samples of a scrape."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prometheus_client import Metric

PREFIX = "sketchpipe_"


class Family(NamedTuple):
    """A Prometheus metric, named without its prefix. It is a counter if it ends in `_total`, else a gauge."""

    name: str
    help: str

    @property
    def kind(self) -> str:
        return "counter" if self.name.endswith("_total") else "gauge"


# About the answers and their input. These come from a report.
ITEMS = Family("items", "Items, or their weight, that the sketch holds (F1). Exact.")
COMPLETE = Family("complete", "1 if the answer holds every event of its window up to about a checkpoint ago.")
INCOMPLETE = Family("incomplete", "1 for each reason for which some of the sketch's answer is not complete.")
SINCE = Family("since_timestamp_seconds", "Time from which the sketch has counted every partition.")
WINDOW_START = Family("window_start_timestamp_seconds", "Start of the window.")
WINDOW_END = Family("window_end_timestamp_seconds", "End of the window, which lies ahead while it is open.")
OVERFLOW_ITEMS = Family("overflow_items", "Items in the group __overflow__.")
BACKFILL = Family("backfill_messages", "Offsets that the sketch has yet to read to be level with the others.")
MESSAGES = Family("messages_total", "Messages read, from the checkpoints.")
SKIPPED = Family("skipped_total", "Messages or items that were not counted, by reason.")
DATA_LOSS = Family("data_loss_total", "Times that input was gone before it was read.")
PARTITIONS_EXPECTED = Family("partitions_expected", "Partitions of the input topics.")
PARTITIONS_REPORTING = Family("partitions_reporting", "Input partitions with a usable checkpoint.")
LAG = Family("lag_messages", "Offsets between the checkpoint and the end of the partition.")
CHECKPOINT_TIME = Family("checkpoint_timestamp_seconds", "When the partition's newest checkpoint was made.")

# About the service's own health.
BUILD_INFO = Family("build_info", "Always 1, with the version, the role and the kernel's status as labels.")
EXPORTER_READY = Family("exporter_ready", "1 once the exporter has read the state topic to its end.")
MERGES = Family("exporter_merges_total", "Times that the exporter has renewed its answers.")
MERGE_SECONDS = Family("exporter_merge_seconds_total", "Time spent renewing the answers.")
EXPORTER_MEMORY_PRESSURE = Family(
    "exporter_memory_pressure", "1 while the exporter keeps no merges, to save memory."
)
WORKER_MEMORY_PRESSURE = Family(
    "worker_memory_pressure", "1 from when the worker nears its share of max_memory until it has room again."
)
EVICTED_CELLS = Family(
    "worker_folded_groups_total", "Cells of groups evicted to the overflow to save memory."
)
WORKER_UP = Family("worker_up", "1 while the worker runs and its loop turns.")
WORKER_RESTARTS = Family("worker_restarts_total", "Times that a supervised worker was started again.")
WORKER_MEMORY = Family("worker_resident_memory_bytes", "Resident memory of a supervised worker's process.")
WORKER_CPU = Family("worker_cpu_seconds_total", "Processor time of a supervised worker's process.")
WORKER_PARTITIONS = Family("worker_partitions", "Partitions that the worker holds, by state.")
WORKER_MESSAGES = Family("worker_messages_total", "Messages that the worker has read, replays included.")
CHECKPOINTS = Family("worker_checkpoints_total", "Checkpoints committed.")
CHECKPOINT_FAILURES = Family("worker_checkpoint_failures_total", "Checkpoints that had to be tried again.")
CHECKPOINT_BYTES = Family("worker_checkpoint_bytes_total", "Bytes committed to the state topic.")
CHECKPOINT_SECONDS = Family("worker_checkpoint_seconds_total", "Time spent on committed checkpoints.")
RESTORES = Family("worker_restores_total", "Partitions restored.")
RESTORE_SECONDS = Family(
    "worker_restore_seconds_total", "Time from assignment to restore, over all partitions."
)


class Samples:
    """Gathers samples by family, and gives each the `pipeline` label."""

    def __init__(self, pipeline: str) -> None:
        self._pipeline = pipeline
        self._families: dict[str, Metric] = {}

    def add(self, family: Family, value: float | None, labels: Mapping[str, str] | None = None) -> None:
        """Adds a sample to the family, unless the value is None."""
        if value is None:
            return
        name = PREFIX + family.name
        if name not in self._families:
            self._families[name] = Metric(name.removesuffix("_total"), family.help, family.kind)
        self._families[name].add_sample(name, {"pipeline": self._pipeline, **(labels or {})}, value)

    def __iter__(self) -> Iterator[Metric]:
        return iter(self._families.values())
