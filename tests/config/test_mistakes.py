"""A wrong config gives one message with its file, line and key, and says how to fix it."""

import re
import sys

import pytest
from confluent_kafka import KafkaException, Producer
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.config.load import load_config, parse_config
from pipeline.core.errors import UsageError
from pipeline.decoding.source import decoders_for
from pipeline.kafka.properties import COMMON_PROPERTIES, check_properties
from pipeline.kafka.settings import Connection
from pipeline.state.plan import plan_sketches
from tests.harness.clock import ManualClock
from tests.harness.product import sketchpipe

CONFIG = """\
name: shop
kafka:
  sasl.password: hunter2
sources:
  - topics: [clicks]
    format: json
    sketches:
      - name: visitors
        type: distinct
        field: user
"""
SKETCH = "sources[0].sketches[0]"
REGISTRY = "name: shop\nschema_registry: "


def error_message(text):
    def check():
        config = parse_config(text, "shop.yaml")
        check_properties(Connection.of(config))
        plan_sketches(config)
        decoders_for(config, ManualClock())

    with pytest.raises(UsageError) as caught:
        check()
    return str(caught.value)


@pytest.mark.parametrize(
    ("right", "wrong", "beginning", "advice"),
    [
        ("    format", "\tformat", "6: ", "use spaces"),
        ("field: user", "field: user\n        field: ip", f"11: {SKETCH}.field", "already given on line 10"),
        ("    format", "\xa0\xa0\xa0\xa0format", "6: ", "U+00A0 with a plain space"),
        ("field: ", "field:\xa0", "10: ", "U+00A0 with a plain space"),
        ("field: ", "field\xa0: ", "10: ", "U+00A0 with a plain space"),
        ("field:", "feild:", f"10: {SKETCH}.feild", "did you mean field?"),
        ("type:", "typ:", f"9: {SKETCH}.typ", "did you mean type?"),
        ("distinct", "Distinct", f"9: {SKETCH}.type", "did you mean distinct?"),
        ("topics", "topic", "5: sources[0].topic", "did you mean topics?"),
        ("        field: user\n", "", f"8: {SKETCH}.field", "is required"),
        ("user", "user\n        epsilon: 2", f"11: {SKETCH}.epsilon", "less than 1"),
        ("user", "user\n        epsilon: 0,02", f"11: {SKETCH}.epsilon", "such as 0.02 or 2%"),
        ("user", "user\n        window: 300", f"11: {SKETCH}.window", "such as 90s"),
        ("shop", "${SHOP_UNSET}", "1: name", "SHOP_UNSET is not set"),
        ("hunter2", '"hunter2', "11: ", "from line 3"),
        ("hunter2", "*hunter2", "3: ", "quotes"),
        ("hunter2", "!hunter2", "3: kafka.sasl.password", "quotes"),
        ("hunter2", "&hunter2", "3: kafka.sasl.password", "quotes"),
        ("hunter2", "[hunter2]", "3: kafka.sasl.password", "one value"),
        ("sasl.password: hunter2", "sasl.password:hunter2", "2: kafka", "space after each colon"),
        ("sasl.password: hunter2", "{sasl.password:hunter2}", "3: kafka", "space after"),
        ("sasl.password: hunter2", "{sasl.password=hunter2}", "3: kafka", "space after"),
        ("sasl.password", "sasl.pasword", "3: kafka.sasl.pasword", "did you mean sasl.password?"),
        ("sasl.password", "bootstrap_servers", "3: kafka.bootstrap_servers", "mean bootstrap.servers?"),
        ("sasl.password", "sasl.jaas.config", "3: kafka.sasl.jaas.config", "sasl.username and"),
        ("sasl.password", "schema.registry.url", "3: kafka.schema.registry.url", "schema_registry"),
        ("sasl.password: hunter2", "security.protocol: TLS", "3: kafka.security.protocol", "Invalid value"),
        ("sasl.password: hunter2", "group.id: mine", "3: kafka.group.id", "`name`"),
        ("json", "protobuff", "6: sources[0].format", "did you mean protobuf?"),
        ("json", "csv", "6: sources[0].format", "scan reads CSV"),
        ("json", "avro", "6: sources[0].format", "add schema_registry"),
        ("json", "text", f"8: {SKETCH}", "add a pattern"),
        ("json", "text\n    pattern: (?P<users>.+)", f"9: {SKETCH}", "did you mean users?"),
        ("json", "text\n    pattern: (.+)", "7: sources[0].pattern", "name each field"),
        ("json", "text\n    pattern: (?P<user>", "7: sources[0].pattern", "not a regular expression"),
        ("json", "json\n    pattern: combined", "7: sources[0].pattern", "set format: text"),
        ("json", "json\n    encoding: base64", "7: sources[0].encoding", "windows-1252"),
        ("json", "json\n    encoding: idna", "7: sources[0].encoding", "windows-1252"),
        ("json", "avro\n    schema_file: no.avsc", "7: sources[0].schema_file", "config's folder"),
        ("name: shop", REGISTRY + "localhost:8081", "2: schema_registry.url", "such as http://"),
        ("name: shop", REGISTRY + "http://me:hunter2@localhost", "2: schema_registry.url", "username and"),
        ("name: shop", REGISTRY + "{basic.auth.user.info: 'me:hunter2'}", "2: schema_registry", "username"),
        ("name: shop", REGISTRY + "{url: 'http://a', password: hunter2}", "2: schema_registry", "needs user"),
    ],
)
def test_a_mistake_is_named_with_its_line_key_and_advice(right, wrong, beginning, advice):
    message = error_message(CONFIG.replace(right, wrong))
    assert message.startswith(f"shop.yaml, line {beginning}")
    assert advice in message
    assert "hunter2" not in message
    assert "\n" not in message


def test_a_legacy_code_page_is_named_with_its_line(tmp_path):
    (path := tmp_path / "shop.yaml").write_text(CONFIG.replace("user", "straße"), "cp1252")
    with pytest.raises(UsageError, match=r"shop\.yaml, line 10: .*save the file as UTF-8"):
        load_config(path)


def test_the_command_exits_with_status_2_and_one_line(tmp_path):
    (path := tmp_path / "shop.yaml").write_text(CONFIG.replace("field:", "feild:"))
    done = sketchpipe("check", path, status=2)
    assert done.stderr == f"error: {path}, line 10: {SKETCH}.feild: unknown key; did you mean field?\n"


@pytest.mark.parametrize(
    ("format_name", "package", "module", "extra"),
    [
        ("avro", "fastavro", "avro.schema", "avro"),
        ("protobuf", "google.protobuf.descriptor_pb2", "protobuf.schema", "protobuf"),
        ("avro", "confluent_kafka.schema_registry", "registry.client", "registry"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, format_name, package, module, extra):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"pipeline.formats.{module}", raising=False)
    message = error_message(CONFIG.replace("json", format_name) + "schema_registry: http://127.0.0.1:1")
    assert re.match(
        rf"shop.yaml, line 6: sources\[0\].format: .*pip install 'sketchpipe\[{extra}\]'", message
    )


def test_json_needs_no_extra(tmp_path):
    (path := tmp_path / "shop.yaml").write_text(CONFIG)
    imports = sketchpipe("scan", path, "-", input='{"user": 1}', env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "msgspec" in imports
    assert not re.search(r"fastavro|google\.protobuf|schema_registry", imports)


def test_every_suggested_property_exists():
    # A name that does not exist comes last, so that no client is ever made.
    for name in COMMON_PROPERTIES:
        with pytest.raises((KafkaException, TypeError, ValueError)) as caught:
            Producer({name: "1", "no.such.property": "1"})
        assert f'No such configuration property: "{name}"' not in str(caught.value)


KEYS_SKETCH = (
    "name kafka seed sources topics format pattern encoding key time sketches type field window where"
)
KEYS_SKETCH += (
    " group_by weight epsilon algorithm schema_registry schema_file envelope max_memory metrics timezone"
)
SCALARS = st.sampled_from(
    ["a", "1", "-1", "1e999", "5m", "text", "combined", "time", "$key", "''", "~", '"\\0"']
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.builds("[{}]".format, inner)
        | st.builds("{{{}: {}}}".format, st.sampled_from(KEYS_SKETCH.split()), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=400)
@given(st.sampled_from([0, 4, 8]), st.sampled_from(KEYS_SKETCH.split()), VALUES)
def test_no_value_of_any_key_gives_a_traceback(indent, key, value):
    kept = re.sub(rf"(?m)^ {{{indent}}}{key}: .*\n", "", CONFIG)
    try:
        outcome = plan_sketches(parse_config(f"{kept}{' ' * indent}{key}: {value}\n"))[0].name
    except UsageError as error:
        outcome = str(error)
    assert re.match(r"visitors$|config, line \d+: ", outcome)
