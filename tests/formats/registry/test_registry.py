"""Tests reading with a schema registry: framings, unknown ids, outages, rights and limits."""

import json
import ssl
import subprocess

import pytest

from pipeline.config.format import FormatConfig
from pipeline.config.service import RegistryConfig
from pipeline.core.errors import UnavailableError, UsageError
from pipeline.core.messages import Partition
from pipeline.formats.catalog import Formats
from pipeline.formats.registry import client, lookup
from tests.harness.clock import ManualClock
from tests.harness.decoding import Source, batch_of
from tests.harness.protos import message, message_class, proto_file
from tests.harness.registry import FRAMINGS, LoopbackRegistry, avro_record

AVRO = {"type": "record", "name": "Click", "fields": [{"name": "user", "type": "string"}]}
Click = message_class("Click", proto_file("click.proto", message("Click", user="string")))
ANN = b"\0\0\0\0\1\x06ann"


def click(registry, format_name, user, **options):
    """Returns the bytes of a click, and the headers to send with them."""
    if format_name == "protobuf":
        write = registry.protobuf(Click, **options)
        return write(Click(user=user)), write.headers
    schema = AVRO if format_name == "avro" else {"title": "Click", "type": "object"}
    write = (registry.avro if format_name == "avro" else registry.json_schema)(schema, **options)
    return write({"user": user}), write.headers


def avro_source(registry):
    return Source("user", format="avro", registry=registry)


def add_click_schema(registry):
    registry.register("clicks", {"schema": str(AVRO).replace("'", '"')})


@pytest.mark.parametrize("part", ["value", "key"])
@pytest.mark.parametrize("format_name", ["avro", "protobuf", "json"])
def test_one_batch_may_mix_all_framings(registry, format_name, part):
    # In Avro the empty name begins with a zero, like a frame.
    sent = [(framing, user) for framing in FRAMINGS for user in (framing, "")]
    payloads, headers = zip(
        *(click(registry, format_name, user, framing=framing, part=part) for framing, user in sent),
        strict=True,
    )
    source = Source(f"${part}.user", format=format_name, registry=registry.url)
    parts = (payloads, None) if part == "value" else ([None] * len(sent), payloads)
    assert source.items(*parts, headers) == [[user for _, user in sent]]


def test_a_key_may_have_a_format_of_its_own(registry):
    key = registry.avro({"type": "long"}, part="key")(42)
    source = Source(["$key", "user"], key="avro", registry=registry.url)
    read = source.read([{"user": "a"}] * 3, keys=[key, b"plain", None])
    assert (read.items, read.skipped) == (["42|a"], {"invalid_key": 1, "no_item": 1})


def test_debezium_s_avro_counts_by_its_row(registry):
    fields = {"before": ["null", AVRO], "after": ["null", "Click"], "op": "string"}
    write = registry.avro(
        {"type": "record", "name": "E", "fields": [{"name": n, "type": fields[n]} for n in fields]}
    )
    changes = [
        {"before": None, "after": {"user": "a"}, "op": "c"},
        {"before": {"user": "b"}, "after": None, "op": "d"},
    ]
    source = Source(["__op", "user"], format="avro", envelope="debezium", registry=registry.url)
    assert source.items(list(map(write, changes))) == [["c|a", "d|b"]]


@pytest.mark.parametrize("knows_guids", [True, False])
def test_an_unknown_id_is_a_skip_and_each_id_is_asked_for_once(registry, knows_guids):
    add_click_schema(registry)
    registry.knows_guids = knows_guids
    source = avro_source(registry.url)
    messages = [b"\0\0\0\0\x09x", ANN, b"\0\xff\xff\xff\xffx", b"\1" + b"g" * 17, b"{}"]
    first = source.read(messages)
    assert (first.items, first.skipped) == (["ann"], {"unknown_schema": 3, "no_schema_id": 1})
    assert source.read(messages * 2).items == ["ann", "ann"]
    assert registry.requests.count("/schemas/ids/1") == 1


def test_an_id_that_is_registered_later_is_found_after_ten_seconds(registry):
    source = avro_source(registry.url)
    assert source.read([ANN]).skipped == {"unknown_schema": 1}
    add_click_schema(registry)
    source.clock.advance(9.75)
    assert source.read([ANN]).skipped == {"unknown_schema": 1}
    source.clock.advance(0.25)
    assert source.read([ANN]).items == ["ann"]


def test_a_schema_that_cannot_be_used_is_a_skip_that_says_why(registry):
    gone = [{"name": "Click", "subject": "gone", "version": 1}]
    registry.register("a", {"schema": '"Click"', "references": gone})
    read = avro_source(registry.url).read([ANN, click(registry, "protobuf", "a")[0]])
    assert read.skipped == {"bad_schema": 2}
    assert "version 1 of gone" in read.causes
    assert "set format: protobuf" in read.causes


@pytest.mark.parametrize("outage", ["hang up", 200, 401, 403, 404, 429, 500, 503])
@pytest.mark.parametrize("framing", ["id", "guid"])
def test_a_registry_that_cannot_answer_skips_nothing(registry, outage, framing):
    value, _ = click(registry, "avro", "ann", framing=framing)
    source = avro_source(registry.url)
    registry.outage = outage
    with pytest.raises(UnavailableError, match=registry.url):
        source.read([value])
    registry.outage = None
    source.clock.advance(1)
    assert source.read([value]).items == ["ann"]
    registry.outage = outage
    assert source.read([value]).items == ["ann"]


@pytest.mark.parametrize(("seconds_to_fail", "pause"), [(0, 1), (2, 6)])
def test_a_registry_that_is_down_is_not_asked_without_a_pause(registry, seconds_to_fail, pause):
    source = avro_source(registry.url)

    def fail(subject):
        source.clock.advance(seconds_to_fail)
        return 503, {"error_code": 503}

    registry.by_subject = fail
    for seconds, requests in ((0, 1), (0, 1), (pause - 0.25, 1), (0.25, 2)):
        source.clock.advance(seconds)
        with pytest.raises(UnavailableError, match="HTTP 503"):
            source.read([ANN])
        assert len(registry.requests) == requests


UNKNOWN, FORBIDDEN = (404, {"error_code": 40403}), (403, {"error_code": 40301})


@pytest.mark.parametrize("part", ["value", "key"])
def test_a_registry_with_rights_by_subject_is_told_the_subject(registry, part):
    add_click_schema(registry)
    registry.by_subject = lambda subject: subject != f"events-{part}" and FORBIDDEN
    payloads = [ANN, b"\0\0\0\0\x09x"]
    source = Source(f"${part}.user", format="avro", registry=registry.url)
    read = source.read(*((payloads, None) if part == "value" else ([None] * 2, payloads)))
    assert (read.items, read.skipped.total()) == (["ann"], 1)


@pytest.mark.parametrize("answer", [UNKNOWN, FORBIDDEN])
def test_subjects_may_be_named_by_another_strategy(registry, answer):
    add_click_schema(registry)
    registry.by_subject = lambda subject: subject and answer
    assert avro_source(registry.url).items([ANN]) == [["ann"]]


@pytest.mark.parametrize("without_subject", [UNKNOWN, FORBIDDEN])
def test_a_forbidden_subject_is_paused_and_others_are_not(registry, without_subject):
    add_click_schema(registry)
    registry.by_subject = {"events-value": FORBIDDEN, None: without_subject}.get
    clock = ManualClock()
    read = reader_of(registry, clock)
    with pytest.raises(UnavailableError, match="right to read the subject events-value"):
        read("events", [ANN])
    assert read("other", [ANN]).records.whole() == [{"user": "ann"}]
    registry.by_subject = lambda subject: None
    clock.advance(0.75)
    with pytest.raises(UnavailableError, match="right to read the subject events-value"):
        read("events", [ANN])
    clock.advance(0.25)
    assert read("events", [ANN]).records.whole() == [{"user": "ann"}]


def reader_of(registry, clock):
    deserializer = Formats(RegistryConfig(url=registry.url), clock).build(FormatConfig(format="avro"), [()])

    def read_topic(topic, values):
        messages = batch_of(values)
        messages.partition = Partition(topic, 0)
        return deserializer(values, messages)

    return read_topic


def test_one_id_may_name_a_schema_in_each_context(registry):
    registry.by_subject = lambda subject: (200, {"schema": json.dumps(avro_record(**{subject[0]: "string"}))})
    read = reader_of(registry, ManualClock())
    assert [read(topic, [ANN]).records.whole() for topic in "aba"] == [[{name: "ann"}] for name in "aba"]


@pytest.mark.parametrize(("seconds_per_id", "ids_per_call"), [(2, 1), (1.75, 2)])
def test_a_flood_of_unknown_ids_is_looked_up_two_seconds_at_a_time_and_loses_nothing(
    registry, monkeypatch, seconds_per_id, ids_per_call
):
    monkeypatch.setattr(lookup, "MAX_REMEMBERED", 2)
    add_click_schema(registry)
    flood = [*(b"\0\0\0\1" + bytes([number]) for number in range(8)), ANN]
    source = avro_source(registry.url)

    def answer_slowly(subject):
        if subject:
            source.clock.advance(seconds_per_id)

    registry.by_subject = answer_slowly
    for ids_asked in range(ids_per_call, 9, ids_per_call):
        with pytest.raises(lookup.StillAskingError):
            source.read(flood)
        assert len(set(registry.requests)) == ids_asked
        # Long enough for an unknown id to be forgotten, were its batch not unfinished.
        source.clock.advance(10)
    read = source.read(flood)
    assert (read.items, read.skipped) == (["ann"], {"unknown_schema": 8})


@pytest.mark.parametrize(("limit", "value"), [("MAX_REFERENCES", 3), ("MAX_SCHEMA_CHARACTERS", 350)])
def test_a_chain_of_references_has_limits(registry, monkeypatch, limit, value):
    monkeypatch.setattr(client, limit, value)
    references = []
    for name in "ABCDE":
        schema = json.dumps(avro_record(name, user="string"))
        registry.register(name, {"schema": schema, "references": references})
        references = [{"name": name, "subject": name, "version": 1}]
    read = avro_source(registry.url).read([b"\0\0\0\0" + bytes([number]) + ANN[5:] for number in (4, 5)])
    assert (read.items, read.skipped) == (["ann"], {"bad_schema": 1})


def test_a_second_url_stands_in_for_the_first(registry):
    add_click_schema(registry)
    with LoopbackRegistry() as down:
        down.outage = "hang up"
        assert avro_source(f"{down.url}, {registry.url}").items([ANN]) == [["ann"]]


def test_tls_with_a_client_certificate_and_basic_auth(tmp_path, program):
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -passout pass:unlock -subj /CN=registry"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificate)
    context.load_cert_chain(certificate, key, "unlock")
    context.verify_mode = ssl.CERT_REQUIRED
    with LoopbackRegistry("me:hunter2", context) as registry:
        add_click_schema(registry)
        right = {"url": registry.url, "username": "me", "password": "hunter2", "ca_file": certificate}
        right |= {"cert_file": certificate, "key_file": key, "key_password": "unlock"}
        assert avro_source(right).items([ANN]) == [["ann"]]
        for wrong, cause in (
            ({"password": "guess"}, "credentials"),
            ({"ca_file": None}, "CERTIFICATE_VERIFY"),
        ):
            with pytest.raises(UnavailableError, match=cause):
                avro_source(right | wrong).read([ANN])
        with pytest.raises(UsageError, match=r"line \d+: schema_registry: .*key_password"):
            avro_source(right | {"key_password": None})
