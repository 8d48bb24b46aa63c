"""The metrics agree with the manual, and pass Prometheus' numbers linter."""

import re
import subprocess

from pipeline.rendering import families
from pipeline.sketches.catalog import ESTIMATORS
from tests.harness.clock import NOON
from tests.harness.product import ROOT
from tests.harness.streams import Message, Pipeline

OF_SERVICE = {family.name: False for family in vars(families).values() if isinstance(family, families.Family)}
OF_SKETCHES = {metric.name: metric.bounded for estimator in ESTIMATORS for metric in estimator.metrics}


def test_the_manual_lists_exactly_the_metrics_that_there_are():
    page = (ROOT / "docs" / "metrics.md").read_text().partition("## JSON")[0]
    page = re.sub(r"(?s)## When an answer.*?(?=## Input)", "", page)
    listed = {name: bool(bounded) for name, bounded in re.findall(r"^\| `(\w+)`( ±)? \|", page, re.MULTILINE)}
    assert listed == OF_SERVICE | OF_SKETCHES


def test_promtool_passes_a_scrape_of_every_sketch_type(program):
    types = ["distinct", "f2, drift: true", "moment, k: 3", "heavy_hitters", "majority", "sample", "missing"]
    types += ["count", "distinct, returning: true", "spread, per: country", "quantiles"]
    keys = "field: n, window: {size: 1m, slide: 1m}, group_by: country"
    pipeline = Pipeline(*(f"name: s{index}, type: {kind}, {keys}" for index, kind in enumerate(types)))
    events = [
        {"n": n, "country": country}
        for country, numbers in (("a", [1, 2, 4]), ("b", [7, 7]))
        for n in numbers
    ]
    pipeline.feed(events).feed([Message(event, timestamp=NOON - 1) for event in events])
    scrape = pipeline.scrape()
    assert [name for name in OF_SKETCHES if not scrape.select(name)] == []
    series = [(sample.name, *sorted(sample.labels.items())) for sample in scrape.samples]
    assert len(set(series)) == len(series)
    lint = subprocess.run(
        [program("promtool"), "check", "metrics"], input=scrape.text, capture_output=True, text=True
    )
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
