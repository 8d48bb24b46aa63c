"""A config means the same, however people type and save it."""

import pytest

from pipeline.config.load import load_config, parse_config
from pipeline.state.plan import plan_sketches
from tests.harness.decoding import Source

CLEAN = """\
name: shop
sources:
  - topics: [clicks]
    sketches:
      - name: visitors
        type: distinct
        field: user
        epsilon: 0.01
        delta: 0.001
        window: 90m
        where: {country: "NO", city: Tromsø}
"""


def meaning(config):
    return config.name, config.sources[0].topics, [plan.fingerprint for plan in plan_sketches(config)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_config_means_the_same_however_it_is_saved(tmp_path, encoding, line_end):
    (path := tmp_path / "config.yaml").write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert meaning(load_config(path)) == meaning(parse_config(CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.01", "1%"),
        ("0.01", "1 %"),
        ("0.001", "1e-3"),
        ('"NO"', "NO"),
        ("90m", "1h30m"),
        ("90m", "5400s"),
        ("90m", "1.5h"),
        ("[clicks]", "clicks"),
        ("name: shop", "---\nname: shop  # ${UNSET} in a comment"),
        ("name: shop", "name: ${SHOP_NAME}"),
        ("name: shop", "name: ${UNSET:-shop}\nkafka:\nmetrics:"),
        ("field: user", "field: user\t"),
        ("field: user", "field:\tuser\t# who"),
        ("sources:", "\t\n\t# what to read\nsources:"),
    ],
)
def test_a_config_means_the_same_however_it_is_typed(monkeypatch, clean, typed):
    monkeypatch.setenv("SHOP_NAME", "shop")
    assert meaning(parse_config(CLEAN.replace(clean, typed))) == meaning(parse_config(CLEAN))


def test_anchors_share_keys_and_own_keys_win():
    text = CLEAN.replace("sources:", "x-usual: &usual {type: distinct, field: other}\nsources:")
    assert meaning(parse_config(text.replace("type: distinct\n", "<<: *usual\n"))) == meaning(
        parse_config(CLEAN)
    )


def test_a_variable_cannot_change_the_structure(monkeypatch):
    monkeypatch.setenv("PASSWORD", "a: {b}, #c\n'")
    config = parse_config(CLEAN + "kafka: {sasl.password: ${PASSWORD}, client.id: $${PASSWORD}}")
    assert config.kafka == {"sasl.password": "a: {b}, #c\n'", "client.id": "${PASSWORD}"}


def test_a_file_is_found_beside_the_config(tmp_path):
    (tmp_path / "click.avsc").write_text('"string"')
    text = CLEAN.replace("    sketches:", "    format: avro\n    schema_file: click.avsc\n    sketches:")
    (path := tmp_path / "config.yaml").write_text(text)
    assert load_config(path).sources[0].schema_file == tmp_path / "click.avsc"


def identity(field="user", **keys):
    [source] = Source(field, **keys).config.sources
    return source.decoding_identity(source.sketches[0])


def test_only_settings_that_change_what_a_sketch_reads_enter_its_fingerprint():
    secret = {"url": "http://127.0.0.1:1", "username": "me", "password": "hunter2"}
    assert identity() == identity("$key.id") == identity(format="json", encoding="UTF8", key="text") == {}
    assert identity("$key", format="avro", registry=secret) == {}
    assert identity(format="avro", registry=secret) == {"format": "avro"}
    assert identity(encoding="windows-1252", envelope="connect") == {
        "encoding": "cp1252",
        "envelope": "connect",
    }
    assert identity("$key", key="json") == {"key": {}}
    assert identity("$key.id", format="avro", registry=secret) == {"key fields": {"format": "avro"}}


def test_the_registry_s_credentials_are_secrets():
    config = parse_config(
        CLEAN + "schema_registry: {url: 'http://127.0.0.1:1', username: me, password: hunter2}"
    )
    assert config.secrets == ["hunter2", "bWU6aHVudGVyMg=="]
    assert "hunter2" not in repr(config)
