"""`checkpoint.topic`."""

import json

import pytest
from confluent_kafka.admin import ConfigResource

from pipeline.config.load import load_config
from pipeline.core.errors import UsageError
from pipeline.store.state_topic import check_topic_config
from tests.faults.scenario import assert_exact
from tests.harness.client import unique
from tests.harness.product import sketchpipe, write_config


def test_the_topic_is_made_as_asked_and_no_pattern_reads_it(kafka, start, tmp_path):
    team = unique("team")
    kafka.produce(kafka.create_topic(f"{team}.clicks"), [{"user": "a"}] * 10)
    topic = {"name": f"{team}.state", "partitions": 2, "config": {"segment.ms": 600_000}}
    checkpoint = {"interval": "500ms", "topic": topic}
    config = write_config(tmp_path, address=kafka.address, topics=f"^{team}", checkpoint=checkpoint)
    assert_exact(start(config).await_settled(10), 10)
    assert len(kafka.admin.list_topics(topic["name"]).topics[topic["name"]].partitions) == 2
    (settings,) = kafka.admin.describe_configs([ConfigResource("topic", topic["name"])]).values()
    assert settings.result()["segment.ms"].value == "600000"
    # This process begins with the state topic there to be matched.
    answers = sketchpipe("query", config, "-o", "json").stdout
    assert f"{team}.clicks" in json.dumps(json.loads(answers))
    assert topic["name"] not in answers


def test_a_refusal_prints_the_command_for_the_configured_topic(kafka, tmp_path):
    topic = {"name": unique("state"), "partitions": 7, "config": {"no.such.key": "a b"}}
    config = write_config(tmp_path, address=kafka.address, topics="^none", checkpoint={"topic": topic})
    message = sketchpipe("run", config, "--listen", "127.0.0.1:0", status=1).stderr
    assert f"--topic {topic['name']} --partitions 7 --replication-factor 1 " in message
    assert "--config 'no.such.key=a b'" in message


def test_it_waits_for_enough_brokers(kafka, start, tmp_path):
    checkpoint = {"topic": {"replication_factor": 3}}
    service = start(write_config(tmp_path, address=kafka.address, topics="^none", checkpoint=checkpoint))
    service.await_log(r"is to have 3 replicas, but only 1 broker\(s\) are up")
    service.stop()


@pytest.mark.parametrize(
    ("topic", "complaint"),
    [
        ("events", "checkpoint: the state topic events is also an input"),
        ("a b", "checkpoint.topic.name: a topic's name"),
        ({"partitions": 0}, "checkpoint.topic.partitions: must"),
        ({"config": {"cleanup.policy": "compact,delete"}}, "config.cleanup.policy: must be compact"),
        ({"config": {"max.message.bytes": 1000}}, "config.max.message.bytes: must be at least"),
    ],
)
def test_mistakes(tmp_path, topic, complaint):
    with pytest.raises(UsageError, match=complaint):
        check_topic_config(load_config(write_config(tmp_path, checkpoint={"topic": topic})))
