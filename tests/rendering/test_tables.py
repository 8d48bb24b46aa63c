"""The tables of `scan`, `query` and `verify`. `lines_of` fails on a wide line or a control code."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.offline.scan import scan
from pipeline.rendering.tables import report_lines
from pipeline.rendering.terminal import as_printed, columns, paragraph, shortened
from pipeline.sketches.catalog import ESTIMATORS
from tests.harness.product import ROOT, sketchpipe, write_config
from tests.harness.tables import lines_of, prose, row, rows

TYPES = [
    {"type": "distinct", "field": "user", "window": "1h", "returning": True},
    {"type": "f2", "field": "user", "window": "1h", "drift": True},
    {"type": "f2", "field": "user", "weight": "bytes"},
    {"type": "heavy_hitters", "field": "user", "weight": "bytes", "threshold": 0.01},
    {"type": "moment", "field": "user", "k": 4},
    {"type": "majority", "field": "site"},
    {"type": "sample", "field": "user"},
    {"type": "missing", "field": "n"},
    {"type": "count", "weight": "bytes"},
    {"type": "spread", "field": "n", "per": "user"},
    {"type": "quantiles", "field": "bytes"},
]
NAMES = ["漢字" * 90, "\x1b[2J\x07", "", "a b " * 30, "plain"]


def as_lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


@pytest.mark.parametrize("scale", [0, 10**8])
@pytest.mark.parametrize("grouping", [{}, {"group_by": ["site"], "max_groups": 3}])
def test_every_type_fits_with_any_items_and_numbers(tmp_path, grouping, scale):
    sketches = [{"name": f"s{index}_{'long' * 14}"} | keys | grouping for index, keys in enumerate(TYPES)]
    config = load_config(write_config(tmp_path, sketches, source={"time": "ts"}))
    (path := tmp_path / "events.jsonl").write_text(
        as_lines(
            {
                "ts": 1_500_000_000 + n,
                "n": n + n // 100,
                "user": NAMES[n % 4] if n % 3 else n,
                "site": NAMES[n % 5],
                "bytes": n * scale,
            }
            for n in range(6000)
        )
    )
    output = "\n".join(report_lines(scan(config, [str(path)], None, True, False, SystemClock())))
    headings = [line.split(":")[0] for line in lines_of(output) if "longlong" in line]
    assert headings == [sketch["name"] for sketch in sketches]
    assert ("INCOMPLETE ! overflow: there are more groups" in prose(output)) == bool(grouping)


def test_sketch_and_limit_choose_what_is_printed(tmp_path):
    events = as_lines({"user": f"{'x' * 200}/{user}"} for user in range(1, 7) for _ in range(user))
    arguments = "scan", write_config(tmp_path), "-", "--sketch"
    output = sketchpipe(*arguments, "top", "--limit", 2, input=events).stdout
    assert prose(output).startswith("top: heavy hitters of user all messages: complete items: 21")
    assert [(item[-4:], *numbers) for item, *numbers in rows(output)[4:6]] == [
        ("xx/6", 6, "28.6%"),
        ("xx/5", 5, "23.8%"),
    ]
    assert "and 4 more items; --limit 0 shows all 21 messages" in prose(output)
    assert row(sketchpipe(*arguments, "users", input=events).stdout, "distinct") == [6]
    assert "did you mean top" in sketchpipe(*arguments, "tops", input=events, status=2).stderr


@given(st.text(), st.integers(3, 40))
def test_any_text_is_cut_to_its_width_on_the_screen(text, width):
    assert cell_len(shortened(as_printed(text), width)) <= width
    table = columns([("item", "count"), (text * 20, "1")], bars=[1])
    assert lines_of("\n".join([*paragraph(text * 20), *table]))[-1].endswith("█")


@pytest.mark.parametrize("module", ["tables", "wording"])
def test_the_tables_name_no_sketch_type_and_none_of_their_metrics_or_facts(module):
    source = (ROOT / "pipeline" / "rendering" / f"{module}.py").read_text("utf-8")
    for estimator in ESTIMATORS:
        names = [estimator.type, *(metric.name for metric in estimator.metrics), *estimator.fact_wording]
        assert [name for name in names if f'"{name}"' in source] == []
        assert estimator.__module__ not in source
