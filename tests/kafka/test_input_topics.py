from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.kafka.cluster import connect
from pipeline.kafka.input_topics import require_input_topics
from pipeline.kafka.settings import Connection
from tests.harness.clock import ManualClock
from tests.harness.product import write_config


def test_a_broker_that_knows_no_topic_yet_is_asked_again(kafka, tmp_path, monkeypatch):
    topic = kafka.create_topic()
    config = load_config(write_config(tmp_path, address=kafka.address, topics=topic))
    cluster = connect(Connection.of(config), SystemClock())
    # It knows nothing, then learns of the topic between two questions.
    described, listed = [{}, {}, cluster.describe([topic])], [[], [topic]]
    monkeypatch.setattr(cluster, "describe", lambda _: described.pop(0))
    monkeypatch.setattr(cluster, "topic_names", lambda: listed.pop(0))
    assert list(require_input_topics(cluster, config, ManualClock())) == [topic]
