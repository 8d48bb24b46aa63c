"""`sketchpipe run`: starts HTTP, waits for Kafka, and then runs the parts of a role until a signal."""

import logging
from collections.abc import Callable, Sequence

from pipeline import __version__, kernel
from pipeline.config.model import Config
from pipeline.config.service import MetricsConfig
from pipeline.config.units import format_size
from pipeline.core.clock import Clock
from pipeline.core.memory import memory_limit
from pipeline.counting.budget import check_budget, process_limit
from pipeline.kafka.api_versions import require_api_versions
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.input_topics import require_input_topics
from pipeline.kafka.properties import check_properties
from pipeline.kafka.settings import Connection
from pipeline.service.health import Health
from pipeline.service.http.routes import Routes
from pipeline.service.http.server import Server
from pipeline.service.parts import Parts
from pipeline.service.service import Service, once_kafka_answers
from pipeline.service.supervisor import Supervisor
from pipeline.store.state_topic import check_topic_config
from pipeline.worker.stats import WorkerStats

log = logging.getLogger(__name__)


def run(config: Config, role: str, workers: int, metrics: MetricsConfig, clock: Clock) -> None:
    connection = Connection.of(config)
    check_properties(connection)
    check_topic_config(config)
    server = Server(metrics)
    parts = Parts(config, Cluster(connection, clock), clock)
    unstarted = [] if role == "exporter" else [WorkerStats()] * workers
    with Service(clock) as service:
        health = Health(config.name, role, None, lambda: unstarted, starting=True)
        routes = start_http(service, server, health, clock)
        log.info(
            "sketchpipe %s (kernel %s) runs %s as %s; metrics at %s/metrics",
            __version__,
            kernel.status,
            config.name,
            "worker and exporter" if role == "all" else role,
            server.url,
        )
        prepared = once_kafka_answers(parts.cluster, "start-up", lambda: _prepare(parts, role), clock)
        while not prepared.done() and service.running_after(0.05):
            pass
        if prepared.done():
            prepared.result()
            routes.health = start_role(service, parts, role, workers)
        while service.running_after(0.25):
            pass
    log.info("stopped")


def _prepare(parts: Parts, role: str) -> None:
    """Makes the checks that need the cluster, and creates the store."""
    if role != "exporter":
        require_api_versions(parts.cluster.clients)
    topics = require_input_topics(parts.cluster, parts.config, parts.clock)
    partitions = {name: info.partitions for name, info in topics.items()}
    budget = check_budget(parts.config, parts.plans, partitions, role)
    parts.store.create()
    log.info(
        "found %d partitions at %s, likely to take %s of memory; the limit is %s",
        budget.partitions,
        parts.cluster.servers,
        format_size(budget.likely_memory(role)),
        format_size(budget.limit),
    )
    if not topics:
        log.warning("no topic matches yet; waiting for one")


def start_role(service: Service, parts: Parts, role: str, workers: int) -> Health:
    """Starts the exporter, and a worker or a supervisor of several, as the role has them."""
    config = parts.config
    limit = process_limit(config, role, workers)
    processes = workers + 1 if role == "all" and workers > 1 else workers
    if processes * limit > memory_limit(config.max_memory):
        log.warning(
            "max_memory is too little for %d workers; each process may use %s", workers, format_size(limit)
        )
    exporter = parts.exporter(limit) if role != "worker" else None
    stats = _start_workers(service, parts, workers, limit) if role != "exporter" else list
    if exporter:
        service.start("exporter", exporter.run)
    return Health(config.name, role, exporter, stats)


def _start_workers(
    service: Service, parts: Parts, workers: int, limit: int
) -> Callable[[], Sequence[WorkerStats]]:
    """Starts one worker as a thread, or several as processes. Returns the function that gives their stats."""
    if workers > 1:
        supervisor = Supervisor(parts.config.origin, workers, limit, parts.clock)
        service.start("supervisor", supervisor.run)
        return supervisor.stats
    worker = parts.worker(limit)
    service.start("worker", worker.run)
    return lambda: [worker.stats()]


def start_http(service: Service, server: Server, health: Health, clock: Clock) -> Routes:
    server.routes = routes = Routes(health, clock)
    service.start("HTTP server", server.run)
    return routes
