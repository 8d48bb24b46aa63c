"""The layers of docs/architecture.md."""

import ast
import re

import pytest

from tests.harness.product import ROOT

LAYERS = [
    "core",
    "kernel",
    "sketches",
    "transforms",
    "config",
    "formats",
    "decoding",
    "files",
    "state",
    "counting",
    "checkpoint",
    "answering",
    "rendering",
    "kafka",
    "store",
    "worker",
    "exporter",
    "offline",
    "service",
    "commands",
]


def imports_of(layer):
    for path in (ROOT / "pipeline" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("pipeline/*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_after_it_and_only_one_imports_the_client(layer):
    forbidden = tuple(f"pipeline.{later}." for later in LAYERS[LAYERS.index(layer) + 1 :])
    if layer != "kafka":
        forbidden += ("confluent_kafka",)
    names = {name for name in imports_of(layer) if not name.startswith("confluent_kafka.schema_registry")}
    assert names
    assert {name for name in names if name.startswith(forbidden)} == set()


def test_the_manual_lists_the_layers_in_their_order():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert re.findall(r"(?m)^\| `(\w+)/` \|", page) == LAYERS
