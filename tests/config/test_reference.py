"""The manual's tables list every key of a config."""

import re

import pytest

from pipeline.config.model import Config
from pipeline.config.service import (
    CheckpointConfig,
    LogConfig,
    MetricsConfig,
    RegistryConfig,
    StateTopicConfig,
)
from pipeline.config.sketch import SketchConfig
from pipeline.config.source import SourceConfig
from tests.harness.product import ROOT

NESTED = {"checkpoint": CheckpointConfig, "metrics": MetricsConfig, "log": LogConfig}
TOP = {*Config.model_fields} - {*NESTED} | {
    f"{name}.{key}" for name, section in NESTED.items() for key in section.model_fields
}


@pytest.mark.parametrize(
    ("page", "heading", "keys"),
    [
        ("configuration", "The pipeline", TOP),
        ("configuration", "Sources", {*SourceConfig.model_fields}),
        ("configuration", "Sketches", {*SketchConfig.model_fields, "type", "algorithm"} - {"estimator"}),
        ("clusters", "The state topic", {*StateTopicConfig.model_fields}),
        ("schemas", "Schemas from a registry", {*RegistryConfig.model_fields}),
    ],
)
def test_the_first_table_under_a_heading_has_exactly_its_keys(page, heading, keys):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8").partition(f"\n## {heading}\n")[2]
    rows = re.search(r"\|---\|\n((?:\|.*\n)+)", text)[1].splitlines()
    assert {key for row in rows for key in re.findall("`(.*?)`", row.split("|")[1])} == keys
