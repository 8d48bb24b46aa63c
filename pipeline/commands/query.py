"""`sketchpipe query`: the current answers, from the checkpoints."""

from pipeline.answering.report import Report
from pipeline.answering.reporter import Reporter
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.exporter.follower import caught_up_follower
from pipeline.kafka.cluster import connect
from pipeline.kafka.settings import Connection
from pipeline.state.plan import plan_sketches
from pipeline.store.kafka_store import KafkaStore


def query(config: Config, clock: Clock) -> Report:
    plans = plan_sketches(config)
    cluster = connect(Connection.of(config), clock)
    with caught_up_follower(config, plans, cluster, KafkaStore(config, cluster, clock), clock) as follower:
        return follower.report(Reporter(config.name, plans), clock.now())
