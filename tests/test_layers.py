"""The rules of docs/architecture.md: the order of the layers, and what may be done where."""

import ast
import re
from functools import cache

import pytest

from pipeline.state.progress import PartitionProgress, SketchProgress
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


@cache
def modules():
    """The syntax tree of each module, by its path below pipeline/."""
    source = ROOT / "pipeline"
    return {path.relative_to(source).as_posix(): ast.parse(path.read_text()) for path in source.rglob("*.py")}


def modules_with(is_wanted):
    return {path for path, tree in modules().items() if any(map(is_wanted, ast.walk(tree)))}


def imports_of(layer):
    for tree in (tree for path, tree in modules().items() if path.startswith(f"{layer}/")):
        for node in ast.walk(tree):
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


def test_kafka_knows_no_state_and_no_checkpoint():
    used = {name.split(".")[1] for name in imports_of("kafka") if name.startswith("pipeline.")}
    assert used == {"core", "config", "kafka"}


def test_one_module_reads_the_time_and_one_makes_the_real_clock():
    reading = re.compile(
        r"time\.(time|monotonic|thread_time|perf_counter|sleep)\w*|date(time)?\.(\w*now|today)"
    )

    def reads_the_time(node):
        imports_it = isinstance(node, ast.ImportFrom) and node.module == "time"
        return imports_it or (isinstance(node, ast.Attribute) and reading.fullmatch(ast.unparse(node)))

    assert modules_with(reads_the_time) == {"core/clock.py"}
    assert modules_with(lambda node: getattr(node, "id", None) == "SystemClock") == {"commands/cli.py"}


def test_progress_is_changed_only_through_its_methods():
    # Other classes have fields of these two names.
    fields = {*PartitionProgress.__struct_fields__, *SketchProgress.__struct_fields__} - {"name", "messages"}

    def assigns_a_field(node):
        is_target = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        return is_target and node.attr in fields and ast.unparse(node.value) != "self"

    assert modules_with(assigns_a_field) == set()


def test_every_module_and_public_class_says_what_it_is():
    def lacks_a_docstring(node):
        is_public_class = isinstance(node, ast.ClassDef) and not node.name.startswith("_")
        return (is_public_class or isinstance(node, ast.Module)) and not ast.get_docstring(node)

    assert modules_with(lacks_a_docstring) == set()


def test_every_layer_has_its_folder_of_tests():
    assert [layer for layer in LAYERS if not any(ROOT.glob(f"tests/{layer}/**/test_*.py"))] == []


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+\.pyi?)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert len(named) > 10
    assert [name for name in named if name not in modules() and not (ROOT / name).exists()] == []
