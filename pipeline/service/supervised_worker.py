"""The process that `run --workers N` starts for each worker."""

import json
import os
import select
import sys
from contextlib import suppress

import msgspec
from prometheus_client import ProcessCollector

from pipeline.config.load import parse_config
from pipeline.core.clock import Clock
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.settings import Connection
from pipeline.service.logs import configure_service_logs, keep_secret
from pipeline.service.parts import Parts
from pipeline.service.service import Service
from pipeline.service.startup import once_kafka_answers
from pipeline.worker.stats import WorkerStats

_REPORT_SECONDS = 0.5
_STARTING_SECONDS = 0.1


def supervised_worker(index: int, clock: Clock) -> None:
    """Runs one worker, and reports its stats on standard output until standard input closes."""
    text, name, memory_limit = json.loads(sys.stdin.buffer.readline())
    config = parse_config(text, name)
    keep_secret(config.secrets)
    configure_service_logs(config.log)
    parts = Parts(config, Cluster(Connection.of(config).for_worker(index), clock), clock)
    with Service(clock) as service:
        # A worker may be restarted in the middle of an outage, which must not fail the service.
        prepared = once_kafka_answers(parts.cluster, f"worker {index}", parts.store.create, clock)
        worker = None
        while _report(worker.stats() if worker else WorkerStats()) and service.running_after(0):
            if worker is None and prepared.done():
                prepared.result()
                worker = parts.worker(memory_limit)
                service.start("worker", worker.run)
            if select.select([sys.stdin], [], [], _REPORT_SECONDS if worker else _STARTING_SECONDS)[0]:
                break


def _report(stats: WorkerStats) -> bool:
    """Sends the stats with the process's memory and CPU. Returns whether the supervisor is still there."""
    families = ProcessCollector(registry=None).collect()
    process = {sample.name: sample.value for family in families for sample in family.samples}
    stats = msgspec.structs.replace(
        stats,
        resident_bytes=process.get("process_resident_memory_bytes"),
        cpu_seconds=process.get("process_cpu_seconds_total"),
    )
    with suppress(BrokenPipeError):
        return bool(os.write(sys.stdout.fileno(), msgspec.json.encode(stats) + b"\n"))
    return False
