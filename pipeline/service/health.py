"""The state of this process's parts, for probes and as metrics."""

from collections.abc import Callable, Iterable, Sequence

from prometheus_client import Metric
from prometheus_client.registry import Collector

from pipeline import __version__, kernel
from pipeline.exporter.exporter import Exporter
from pipeline.rendering import families
from pipeline.rendering.families import Samples
from pipeline.worker.stats import WorkerStats


class Health(Collector):
    """Says whether the process is healthy and ready, and collects the metrics about the process itself.

    While `starting`, the process waits for Kafka and has no worker or exporter yet.
    """

    def __init__(
        self,
        pipeline: str,
        role: str,
        exporter: Exporter | None,
        workers: Callable[[], Sequence[WorkerStats]],
        starting: bool = False,
    ) -> None:
        self.starting = starting
        self.pipeline = pipeline
        self.role = role
        self.exporter = exporter
        self._workers = workers

    @property
    def healthy(self) -> bool:
        """Whether no loop is stuck, which a restart may cure. An outage of Kafka leaves it healthy."""
        exporter_runs = self.exporter is None or self.exporter.heartbeat.alive
        return exporter_runs and all(worker.healthy for worker in self._workers())

    @property
    def ready(self) -> bool:
        reporting = self.exporter is None or self.exporter.published is not None
        return not self.starting and reporting and all(worker.ready for worker in self._workers())

    def collect(self) -> Iterable[Metric]:
        samples = Samples(self.pipeline)
        samples.add(
            families.BUILD_INFO, 1, {"version": __version__, "role": self.role, "kernel": kernel.status}
        )
        exporter = self.exporter
        if self.role != "worker":
            samples.add(families.EXPORTER_READY, int(exporter is not None and exporter.published is not None))
        if exporter:
            samples.add(families.EXPORTER_MEMORY_PRESSURE, int(exporter.memory_pressure))
            samples.add(families.MERGES, exporter.merges)
            samples.add(families.MERGE_SECONDS, exporter.merge_seconds)
        for index, stats in enumerate(self._workers()):
            worker = {"worker": str(index)}
            for state, count in (
                ("counting", stats.partitions_counting),
                ("restoring", stats.partitions_restoring),
                ("stopped", stats.partitions_stopped),
            ):
                samples.add(families.WORKER_PARTITIONS, count, worker | {"state": state})
            for family, value in (
                (families.WORKER_UP, int(stats.healthy and stats.running)),
                (families.WORKER_RESTARTS, stats.restarts),
                (families.WORKER_MEMORY, stats.resident_bytes),
                (families.WORKER_CPU, stats.cpu_seconds),
                (families.WORKER_MEMORY_PRESSURE, int(stats.memory_pressure)),
                (families.EVICTED_CELLS, stats.evicted_cells),
                (families.WORKER_MESSAGES, stats.messages),
                (families.CHECKPOINTS, stats.checkpoints),
                (families.CHECKPOINT_FAILURES, stats.checkpoint_failures),
                (families.CHECKPOINT_BYTES, stats.checkpoint_bytes),
                (families.CHECKPOINT_SECONDS, stats.checkpoint_seconds),
                (families.RESTORES, stats.restores),
                (families.RESTORE_SECONDS, stats.restore_seconds),
            ):
                samples.add(family, value, worker)
        return samples
