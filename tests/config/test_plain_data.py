"""A config that is built from data means what it would in a file, and its errors point at no file."""

import pytest
import yaml

from pipeline.config.load import config_from_data, parse_config
from pipeline.config.plain_data import Verbatim
from pipeline.core.errors import UsageError


def data(top=(), **keys):
    sketch = {"name": "top", "type": "heavy_hitters", "field": "user", **keys}
    return {"name": "shop", **dict(top), "sources": [{"topics": ["clicks"], "sketches": [sketch]}]}


def error_message(data):
    with pytest.raises(UsageError) as caught:
        config_from_data(data)
    return str(caught.value)


@pytest.mark.parametrize(
    "value", ["NO", "500", "1.50", "1e3", "-.5", "007", "True", "tRue", "null", "", "a: b", 1.5, True, None]
)
def test_a_value_means_what_it_would_if_it_were_saved_as_yaml(value):
    given = data(where={"a": value}, top=[("seed", 7)], epsilon=1e-4, backfill=False, group_by=("b", "c"))
    from_data, from_file = config_from_data(given), parse_config(yaml.safe_dump(given))
    assert (from_data.seed, from_data.sources) == (from_file.seed, from_file.sources)


def test_variables_are_filled_in_except_in_what_is_verbatim(monkeypatch):
    monkeypatch.setenv("WHO", "ann")
    kafka = {"client.id": "${WHO}-${UNSET:-1}-$${WHO}", "sasl.password": Verbatim("${WHO}$${WHO}")}
    config = config_from_data(data({"kafka": kafka}, where=Verbatim({"a${WHO}": ["${UNSET}"]})))
    assert config.kafka == {"client.id": "ann-1-${WHO}", "sasl.password": "${WHO}$${WHO}"}
    where = config.sources[0].sketches[0].where
    assert (where.field.text, where.operands) == ("a${WHO}", ("${UNSET}",))


def test_an_error_names_no_line_and_no_key_of_a_source():
    assert error_message(data(field="a..b")).startswith("a..b is not a path")
    assert error_message(data({"kafka": {"group.id": "a"}})).startswith("kafka.group.id: is the pipeline's")
    assert error_message(data({"kafka": {"client.id": "${UNSET}"}})).startswith(
        "kafka.client.id: the variable"
    )


def test_a_later_error_reads_alike():
    origin = config_from_data(data()).origin
    assert str(origin.error(("sources", 0, "topics", 0), "there is no topic")) == "there is no topic"
    assert str(origin.error(("kafka", "acks"), "is wrong")) == "kafka.acks: is wrong"


def test_a_space_that_was_pasted_from_a_web_page_is_named():
    message = error_message(data({"kafka": {"bootstrap.servers": "\xa0localhost:9092"}}))
    assert message == "kafka.bootstrap.servers: replace the character U+00A0 with a plain space"
