"""The JSON Schema for editors is current, and accepts the same configs as the product."""

import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from pipeline.config.json_schema import json_schema_text
from pipeline.config.load import load_config, parse_config
from pipeline.config.section import Section
from pipeline.core.errors import UsageError
from pipeline.sketches.catalog import ESTIMATORS
from tests.harness.product import ROOT

SCHEMA = json_schema_text()
VALIDATOR = Draft202012Validator(json.loads(SCHEMA))


def config_text(top="", source="", sketch="type: distinct"):
    return f"name: a\n{top}\nsources:\n- topics: t\n  {source}\n  sketches: [{{name: s, field: f, {sketch}}}]"


def test_the_published_schema_is_current():
    Draft202012Validator.check_schema(VALIDATOR.schema)
    is_current = (ROOT / "config" / "sketchpipe.schema.json").read_text() == SCHEMA
    assert is_current, "run: python -m pipeline.config.json_schema > config/sketchpipe.schema.json"


def subclasses_of(base):
    return [found for child in base.__subclasses__() for found in (child, *subclasses_of(child))]


def test_the_schema_does_not_depend_on_docstrings(monkeypatch):
    for model in (*subclasses_of(Section), *ESTIMATORS):
        monkeypatch.setattr(model, "__doc__", "A note for programmers.")
    assert json_schema_text() == SCHEMA


@pytest.mark.parametrize(
    "name", ["quickstart", "avro", "debezium", "access-log", "flows", "opentelemetry", "syslog"]
)
def test_the_examples_are_valid_for_the_product_and_for_editors(name):
    path = ROOT / "config" / f"{name}.yaml"
    assert load_config(path).sources
    VALIDATOR.validate(yaml.safe_load(path.read_text()))


@pytest.mark.parametrize(
    ("parts", "valid"),
    [
        ({"sketch": "type: distinct, epsilon: 1%, delta: 1e-3, window: 5m, group_by: country"}, True),
        ({"sketch": "type: f2, algorithm: tug_of_war, epsilon: 0.3, window: {size: 1h, slide: 5m}"}, True),
        ({"sketch": "type: heavy_hitters, top: '${NO_SUCH_VARIABLE:-5}', where: {a: {gte: 5}}"}, True),
        ({"top": "x-shared: 1\nkafka: {session.timeout.ms: 9000, check.crcs: true}\nmetrics:"}, True),
        ({"top": "schema_registry: http://127.0.0.1:8081", "source": "key: avro"}, True),
        ({"sketch": "type: distinct, top: 5"}, False),
        ({"sketch": "type: distinct, epsilon: 2"}, False),
        ({"sketch": "type: distinct, algorithm: tug_of_war"}, False),
        ({"sketch": "type: moment"}, False),
        ({"sketch": "type: distint"}, False),
        ({"sketch": "type: f2, window: {sise: 1h}"}, False),
        ({"source": "format: xml"}, False),
        (
            {"source": "fields: {a: {from: b, apply: [base64, {subnet: [24, 48]}]}, c: {product: [b, 8]}}"},
            True,
        ),
        ({"source": "fields: {a: {first_of: [b, c], apply: {replace: [x, y]}}}"}, True),
        ({"source": "split: lines\n  unwrap: base64\n  frame: glue\n  key: long"}, True),
        ({"source": "format: csv\n  columns: [f]\n  delimiter: ;"}, True),
        ({"source": "fields: {a: {from: b, apply: lowr}}"}, False),
        ({"source": "fields: {a: {from: b, apply: {replace: x}}}"}, False),
        ({"source": "fields: {a: {from: b, product: [c]}}"}, False),
        ({"source": "split: words"}, False),
        ({"top": "strat: latest"}, False),
    ],
    ids=str,
)
def test_editors_and_the_product_agree(parts, valid):
    text = config_text(**parts)
    assert VALIDATOR.is_valid(yaml.safe_load(text)) == valid
    if valid:
        parse_config(text)
    else:
        with pytest.raises(UsageError):
            parse_config(text)
