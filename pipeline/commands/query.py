"""`sketchpipe query`."""

from pipeline.answering.report import Report
from pipeline.answering.reporter import Reporter
from pipeline.config.model import Config
from pipeline.core.clock import wall_clock
from pipeline.exporter.follower import read_checkpoints
from pipeline.kafka.cluster import connect
from pipeline.state.plan import plan_sketches


def query(config: Config) -> Report:
    plans = plan_sketches(config)
    with read_checkpoints(connect(config), plans) as follower:
        return follower.report(Reporter(config.name, plans), wall_clock())
