"""`sketchpipe run`."""

import logging
from collections.abc import Callable, Sequence

from pipeline import __version__, kernel
from pipeline.config.model import Config
from pipeline.config.service import MetricsConfig
from pipeline.config.units import format_size
from pipeline.core.clock import SystemClock
from pipeline.core.memory import memory_limit
from pipeline.counting.budget import check_budget, process_limit
from pipeline.decoding.source import decoders_for
from pipeline.exporter.exporter import Exporter
from pipeline.kafka.api_versions import require_api_versions
from pipeline.kafka.clients import Clients
from pipeline.kafka.cluster import Cluster, TopicInfo
from pipeline.kafka.properties import check_properties
from pipeline.service.health import Health
from pipeline.service.http.routes import Routes
from pipeline.service.http.server import Server
from pipeline.service.service import Service
from pipeline.service.startup import once_kafka_answers
from pipeline.service.supervisor import Supervisor
from pipeline.state.plan import SketchPlan, plan_sketches
from pipeline.store.state_topic import ensure_state_topic
from pipeline.worker.stats import WorkerStats
from pipeline.worker.worker import Worker

log = logging.getLogger(__name__)


def run(config: Config, role: str, workers: int, metrics: MetricsConfig) -> None:
    plans = plan_sketches(config)
    decoders_for(config, SystemClock())
    check_properties(config)
    server = Server(metrics)
    cluster = Cluster(Clients(config))
    unstarted = [] if role == "exporter" else [WorkerStats()] * workers
    with Service() as service:
        routes = serve(service, server, Health(config.name, role, None, lambda: unstarted, starting=True))
        log.info(
            "sketchpipe %s (kernel %s) runs %s as %s; metrics at %s/metrics",
            __version__,
            kernel.status,
            config.name,
            "worker and exporter" if role == "all" else role,
            server.url,
        )
        state_topic = once_kafka_answers(cluster, "start-up", lambda: _prepare(cluster, plans, role))
        while not state_topic.done() and service.running_after(0.05):
            pass
        if state_topic.done():
            routes.health = start_parts(service, cluster, state_topic.result(), plans, role, workers)
        while service.running_after(0.25):
            pass
    log.info("stopped")


def _prepare(cluster: Cluster, plans: list[SketchPlan], role: str) -> TopicInfo:
    """Makes the checks that need the cluster, and returns the state topic."""
    if role != "exporter":
        require_api_versions(cluster.clients)
    topics = cluster.require_input_topics()
    partitions = {name: info.partitions for name, info in topics.items()}
    budget = check_budget(cluster.config, plans, partitions, role)
    state_topic = ensure_state_topic(cluster)
    log.info(
        "found %d partitions at %s, likely to take %s of memory; the limit is %s",
        budget.partitions,
        cluster.clients.servers,
        format_size(budget.likely_memory(role)),
        format_size(budget.limit),
    )
    if not topics:
        log.warning("no topic matches yet; waiting for one")
    return state_topic


def start_parts(
    service: Service,
    cluster: Cluster,
    state_topic: TopicInfo,
    plans: list[SketchPlan],
    role: str,
    workers: int,
) -> Health:
    limit, whole_limit = process_limit(cluster.config, role, workers), memory_limit(cluster.config.max_memory)
    if workers * limit + (limit if role == "all" and workers > 1 else 0) > whole_limit:
        log.warning(
            "max_memory is too little for %d workers; each process may use %s", workers, format_size(limit)
        )
    exporter = Exporter(cluster, state_topic, plans, limit) if role != "worker" else None
    stats: Callable[[], Sequence[WorkerStats]] = list
    if role != "exporter" and workers > 1:
        supervisor = Supervisor(cluster.config.origin, workers, limit)
        service.start("supervisor", supervisor.run)
        stats = supervisor.stats
    elif role != "exporter":
        stats = start_worker(service, Worker(cluster, state_topic, plans, limit))
    if exporter:
        service.start("exporter", exporter.run)
    return Health(cluster.config.name, role, exporter, stats)


def start_worker(service: Service, worker: Worker) -> Callable[[], Sequence[WorkerStats]]:
    service.start("worker", worker.run)
    return lambda: [worker.stats()]


def serve(service: Service, server: Server, health: Health) -> Routes:
    server.routes = routes = Routes(health)
    service.start("HTTP server", server.run)
    return routes
