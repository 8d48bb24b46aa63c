"""Puts a worker and an exporter together from a config."""

from concurrent.futures import ThreadPoolExecutor

from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.memory import MemoryGauge
from pipeline.decoding.source import decoders_for
from pipeline.exporter.exporter import Exporter
from pipeline.kafka.cluster import Cluster
from pipeline.state.plan import plan_sketches
from pipeline.store.base import StateStore
from pipeline.store.kafka_store import KafkaStore
from pipeline.worker.worker import Worker


class Parts:
    """What the worker and the exporter of one process are made from. Making it waits for no broker."""

    def __init__(self, config: Config, cluster: Cluster, clock: Clock) -> None:
        self.config = config
        self.cluster = cluster
        self.clock = clock
        self.plans = plan_sketches(config)
        self.store: StateStore = KafkaStore(config, cluster, clock)
        # Made in every role, so that a schema that cannot be used is refused at once.
        self._decoders = decoders_for(config, clock)

    def worker(self, memory_limit: int) -> Worker:
        """Makes the process's one worker. The store must have been created."""
        memory, executor = MemoryGauge(memory_limit), ThreadPoolExecutor(2, "background")
        return Worker(
            self.config, self.plans, self._decoders, self.cluster, self.store, memory, executor, self.clock
        )

    def exporter(self, memory_limit: int) -> Exporter:
        """Makes an exporter. The store must have been created."""
        memory = MemoryGauge(memory_limit)
        return Exporter(self.config, self.plans, self.cluster, self.store, memory, self.clock)
