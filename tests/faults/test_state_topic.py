"""State that is large, compacted, damaged or absent."""

import base64
import random

import msgspec

from pipeline.checkpoint.format import PieceEntry, pack, pack_with_header
from tests.faults.scenario import assert_exact, failure_of
from tests.harness.broker import kafka_tool
from tests.harness.product import sketchpipe
from tests.harness.state_topic import (
    create_eager_state_topic,
    decode_manifest,
    live_records,
    overwrite,
    state_topic_of,
)
from tests.harness.waiting import PATIENCE_SECONDS, wait_for


def test_twenty_megabytes_in_one_partition(scenario_for, any_protocol):
    scenario = scenario_for(any_protocol, partitions=1)
    noise = random.Random(1)
    users = [base64.b64encode(noise.randbytes(6000)).decode() for _ in range(3500)]
    scenario.kafka.produce(scenario.topic, [{"user": user} for user in users])
    scenario.sent = len(users)
    sketch = {"name": "top", "type": "heavy_hitters", "field": "user", "epsilon": 0.0001, "top": 1}
    config = scenario.config([sketch], kafka={"transaction.timeout.ms": 60_000})
    scenario.count_all(config)
    assert sum(map(len, live_records(scenario.kafka, scenario.name).values())) > 20_000_000

    scenario.kafka.produce(scenario.topic, [{"user": users[7]}] * 2)
    scenario.sent += 2
    scrape = scenario.count_all(config)
    assert_exact(scrape, 3502)
    assert (scrape.value("heavy_hitter"), scrape.value("worker_messages_total")) == (3, 2)


def test_a_state_topic_with_a_low_message_limit_takes_many_small_pieces(scenario_for):
    scenario = scenario_for(partitions=1)
    create_eager_state_topic(scenario.kafka, scenario.name, settings={"max.message.bytes": "530000"})
    noise = random.Random(1)
    events = [{"user": noise.randbytes(2000).hex(), "land": number % 100} for number in range(2000)]
    scenario.kafka.produce(scenario.topic, events)
    scenario.sent = len(events)
    sketch = {"name": "top", "type": "heavy_hitters", "field": "user", "top": 1, "group_by": ["land"]}
    scrape = scenario.count_all(scenario.config([sketch], kafka={"linger.ms": 1000}))
    assert (scrape.total("items"), scrape.value("worker_checkpoint_failures_total")) == (2000, 0)


def test_a_state_topic_that_is_compacted_ends_in_a_gap_and_has_grown(scenario_for, any_protocol):
    scenario = scenario_for(any_protocol)
    kafka = scenario.kafka
    state_topic = create_eager_state_topic(kafka, scenario.name, partitions=1)
    service = scenario.start()

    def compacted():
        scenario.send(10)
        service.await_settled(scenario.sent)
        return kafka.read(state_topic)[0].offset() > 10

    wait_for(compacted, "compaction of the state topic")
    service.stop()
    aborted = kafka.begin_transaction()
    for key in live_records(kafka, scenario.name):
        aborted.produce(state_topic, b"never committed", key, partition=0)
    assert aborted.flush(PATIENCE_SECONDS) == 0
    aborted.abort_transaction()
    kafka.add_partitions(state_topic, 5)

    scenario.send(10)
    scrape = scenario.count_all()
    assert_exact(scrape, scenario.sent)
    assert scrape.value("worker_messages_total") == 10


def test_a_state_topic_that_is_not_compacted_is_refused_with_its_mend(scenario_for, kafka_jars):
    scenario = scenario_for()
    scenario.kafka.create_topic(state_topic_of(scenario.name))
    scenario.send(10)
    message = failure_of(scenario.start())
    assert "cleanup.policy=delete" in message
    program, *arguments = message.strip().splitlines()[-1].split()
    assert program == "kafka-configs.sh"
    kafka_tool("org.apache.kafka.tools.ConfigCommand", *arguments)
    assert_exact(scenario.count_all(), 10)


def flip_a_piece(kafka, manifest, pieces):
    overwrite(kafka, pieces[0], bytes([pieces[0].value()[0] ^ 1]) + pieces[0].value()[1:])
    overwrite(kafka, manifest, manifest.value())


def cut_the_manifest(kafka, manifest, _):
    overwrite(kafka, manifest, manifest.value()[:-1])


def raise_the_format(kafka, manifest, _):
    overwrite(kafka, manifest, manifest.value()[:4] + b"\x00\x09" + manifest.value()[6:])


def delete_everything(kafka, manifest, pieces):
    for message in (*pieces, manifest):
        overwrite(kafka, message, None)


def vouch_for_nonsense(kafka, manifest, pieces):
    """The piece matches its checksum and is no sketch."""
    checksum, (chunk,) = pack(b"nonsense")
    overwrite(kafka, pieces[0], chunk)
    changed = decode_manifest(manifest.value())
    slot = int(pieces[0].key().split(b"/")[3])
    (entry,) = (entry for entry in changed.sketches.values() if entry.pieces[0].slot == slot)
    entry.pieces[0] = PieceEntry(0, (), checksum, 1, slot)
    overwrite(kafka, manifest, *pack_with_header(msgspec.msgpack.encode(changed)))


DAMAGES = [
    (flip_a_piece, r"its checkpoint is damaged \(a piece of \w+ does not match its checksum"),
    (cut_the_manifest, r"its checkpoint is damaged \(the manifest does not match its checksum"),
    (raise_the_format, "its checkpoint is from a newer Sketchpipe"),
    (vouch_for_nonsense, r"its checkpoint is damaged \(a piece cannot be loaded"),
    (delete_everything, r"the group \S+ has an offset for it, but \S+ has no checkpoint"),
]


def test_an_unusable_checkpoint_stops_its_partition_alone(scenario_for, any_protocol):
    healthy = len(DAMAGES)
    scenario = scenario_for(any_protocol, partitions=healthy + 1)
    kafka, config = scenario.kafka, scenario.config()
    watching = scenario.start(config, "--role", "exporter")
    scenario.send(10 * (healthy + 1))
    scenario.count_all(config)
    watching.await_settled(scenario.sent)
    records = live_records(kafka, scenario.name)
    for number, (damage, _) in enumerate(DAMAGES):
        prefix = f"{scenario.topic}/{number}/"
        manifest = records.pop(f"{prefix}manifest/0")
        damage(kafka, manifest, [message for key, message in records.items() if key.startswith(prefix)])
    damaged = {key: message.offset() for key, message in live_records(kafka, scenario.name).items()}

    scenario.send(10 * (healthy + 1))
    service = scenario.start(config)
    for number, (_, message) in enumerate(DAMAGES):
        service.await_log(rf"ERROR {scenario.topic}\[{number}\] is stopped: {message}")
    for exporter in (service, watching):
        scrape = exporter.await_scrape(
            lambda scrape: (
                scrape.value("messages_total", partition=str(healthy)) == 20
                and scrape.value("partitions_reporting") == 1
            )
        )
        assert set(scrape.by("sketch", "complete").values()) == {0}
    # An exporter that had a good checkpoint goes on showing it.
    assert scrape.by("partition", "messages_total") == {"0": 10, "1": 10, "2": 10, "3": 10, "5": 20}
    assert service.scrape().value("worker_partitions", state="stopped") == healthy
    service.stop()
    now = live_records(kafka, scenario.name)
    written = {key.split("/")[1] for key, message in now.items() if damaged.get(key) != message.offset()}
    assert written == {str(healthy)}
    assert "no usable checkpoint" in sketchpipe("verify", config, status=1).stderr

    sketchpipe("reset", config, "--yes")
    assert_exact(scenario.count_all(config), scenario.sent)
    assert_exact(watching.await_settled(scenario.sent), scenario.sent)


def test_a_second_pipeline_does_not_write_over_the_first(scenario_for):
    scenario = scenario_for(partitions=1)
    scenario.send(10)
    scenario.count_all()
    shared = {"interval": "500ms", "topic": state_topic_of(scenario.name)}
    intruder = scenario.start(config := scenario.config(name=f"{scenario.name}-2", checkpoint=shared))
    intruder.await_log(f"is stopped: .* holds the state of the pipeline {scenario.name}\\.")
    assert intruder.await_reasons(users="not_reporting").total("items") == 0
    intruder.stop()
    sketchpipe("reset", config, "--yes")
    assert_exact(scenario.count_all(), 10)
