"""The process that `run --workers N` starts for each worker."""

import json
import os
import select
import sys
from contextlib import suppress

import msgspec
from prometheus_client import ProcessCollector

from pipeline.config.load import parse_config
from pipeline.kafka.clients import Clients
from pipeline.kafka.cluster import Cluster
from pipeline.service.logs import configure_service_logs, keep_secret
from pipeline.service.run import start_worker
from pipeline.service.service import Service
from pipeline.service.startup import once_kafka_answers
from pipeline.state.plan import plan_sketches
from pipeline.store.state_topic import ensure_state_topic
from pipeline.worker.stats import WorkerStats
from pipeline.worker.worker import Worker

_REPORT_SECONDS = 0.5
_STARTING_SECONDS = 0.1


def supervised_worker(index: int) -> None:
    text, name, memory_limit = json.loads(sys.stdin.buffer.readline())
    config = parse_config(text, name)
    keep_secret(config.secrets)
    configure_service_logs(config.log)
    if instance := config.kafka.get("group.instance.id"):
        config.kafka["group.instance.id"] = f"{instance}-{index}"
    cluster = Cluster(Clients(config))
    with Service() as service:
        # A worker may be restarted in the middle of an outage, which must not fail the service.
        state_topic = once_kafka_answers(cluster, f"worker {index}", lambda: ensure_state_topic(cluster))
        worker = None
        while _report(worker.stats() if worker else WorkerStats()) and service.running_after(0):
            if worker is None and state_topic.done():
                worker = Worker(cluster, state_topic.result(), plan_sketches(config), memory_limit)
                start_worker(service, worker)
            if select.select([sys.stdin], [], [], _REPORT_SECONDS if worker else _STARTING_SECONDS)[0]:
                break


def _report(stats: WorkerStats) -> bool:
    """Returns whether the supervisor is still there."""
    own = {
        one.name: one.value for family in ProcessCollector(registry=None).collect() for one in family.samples
    }
    stats.resident_bytes = own.get("process_resident_memory_bytes")
    stats.cpu_seconds = own.get("process_cpu_seconds_total")
    with suppress(BrokenPipeError):
        return bool(os.write(sys.stdout.fileno(), msgspec.json.encode(stats) + b"\n"))
    return False
