"""`count`, `spread`, `quantiles` and `returning`, from a config's keys to a scrape."""

import pytest

from pipeline.core.errors import UsageError
from pipeline.state.plan import plan_sketches
from tests.harness.clock import NOON
from tests.harness.streams import Message, Pipeline, config_of

MINUTE = 60_000


def ago(minutes, events):
    return [Message(event, timestamp=NOON - minutes * MINUTE) for event in events]


def users(names, **rest):
    return [{"user": name, **rest} for name in names]


def test_count_takes_filters_groups_weights_and_an_optional_field():
    keys = {
        "all": "",
        "failed": "where: {status: 500}",
        "money": "weight: price, weight_scale: 100",
        "tags": "field: 'tags[]'",
        "each": "group_by: status",
    }
    pipeline = Pipeline(*(f"name: {name}, type: count, {sketch_keys}" for name, sketch_keys in keys.items()))
    pipeline.feed([{"status": 500, "price": 1.25, "tags": ["a", "b"]}, {"status": 200, "price": 2}])
    pipeline.checkpoint()
    pipeline.crash()
    scrape = pipeline.feed([{"status": 200, "price": 0, "tags": ["a", "a"]}]).scrape()
    assert [scrape.value("items", sketch=name) for name in list(keys)[:4]] == [3, 1, 3.25, 4]
    assert scrape.by("status", "items", sketch="each") == {"200": 2, "500": 1}


@pytest.mark.parametrize(
    ("keys", "spreads"),
    [
        ("per: src, field: port", {"a|b": 2, "a": 1}),
        ("per: src, field: [dst, port]", {"a|b": 3, "a": 1}),
        ("per: [src, dst], field: port", {"a\\|b|x": 2, "a\\|b|y": 1, "a|b\\|x": 1}),
        ("per: src, field: 'tags[]'", {"a|b": 3}),
    ],
)
def test_spread_keeps_key_and_value_apart(keys, spreads):
    flows = [
        ("a|b", "x", 1),
        ("a|b", "x", 2),
        ("a|b", "y", 2),
        ("a", "b|x", 1),
        ("a", "b|x", 1),
        (None, "x", 1),
    ]
    events = [{"src": src, "dst": dst, "port": port} for src, dst, port in flows]
    events[0]["tags"] = ["p", "q", "r", "p"]
    pipeline = (
        Pipeline(f"name: s, type: spread, {keys}", partitions=2).feed(events[::2]).feed(events[1::2], 1)
    )
    assert pipeline.counts() == spreads
    assert set(pipeline.skipped()) == {"no_item"}


def test_quantiles_skip_and_count_what_is_no_number():
    values = [3, "-1.5", " 2e1 ", 0.25, "fast", "", "NaN", "1_0", "1e999", "٣", True, None, {"a": 1}]
    pipeline = Pipeline("name: s, type: quantiles, field: ms, quantiles: [1, 50%, -0.0, 0.5]")
    scrape = pipeline.feed([{"ms": value} for value in values]).scrape()
    assert scrape.by("rank", "quantile") == {"0": -1.5, "0.5": 0.25, "1": 20}
    assert pipeline.skipped() == {"not_a_number": 7, "no_item": 1, "not_scalar": 1}


def test_a_weight_moves_a_quantile_and_its_scale_does_not():
    pipeline = Pipeline("name: s, type: quantiles, field: ms, quantiles: 0.5, weight: w, weight_scale: 10")
    scrape = pipeline.feed([{"ms": 1, "w": 0.1}, {"ms": 2, "w": 0.1}, {"ms": 9, "w": 0.3}]).scrape()
    assert (scrape.value("quantile"), scrape.value("items")) == (9, 0.5)


def test_returning_compares_a_sliding_window_with_the_one_before():
    pipeline = Pipeline("name: s, type: distinct, field: user, window: 10m, returning: true")
    scrape = pipeline.feed(ago(25, users("de")) + ago(15, users("abx")) + ago(5, users("abcde"))).scrape()
    assert [scrape.value(f"distinct{part}") for part in ("", "_returning", "_new")] == [5, 2, 3]


def test_returning_allows_for_a_group_that_was_in_the_overflow_of_the_window_before():
    keys = "window: 10m, returning: true, group_by: country, max_groups: 1"
    pipeline = Pipeline(f"name: s, type: distinct, field: user, {keys}")
    pipeline.feed(ago(15, users("tuvwxyz", country="DE") + users("ab", country="NO"))).checkpoint()
    scrape = pipeline.feed(ago(5, users("abcde", country="NO"))).scrape()
    bounds = [scrape.bounds(f"distinct{part}", country="NO") for part in ("", "_returning", "_new")]
    assert bounds == [(5, 5), (0, 2), (3, 5)]
    assert scrape.value("complete", country="NO") == 0


def test_the_previous_period_has_no_window_before_it():
    pipeline = Pipeline(
        "name: s, type: distinct, field: user, window: {size: 1h, slide: 1h}, returning: true"
    )
    scrape = pipeline.feed(ago(30, users("abx")) + ago(0, users("abcde"))).scrape()
    assert scrape.by("period", "distinct") == {"current": 5, "previous": 3}
    assert scrape.by("period", "distinct_new") == {"current": 3}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("type: spread, field: a", "per: is required"),
        ("type: spread, per: a", "field: is required"),
        ("type: spread, per: a, field: []", "field: needs at least one"),
        ("type: spread, per: 'a..b', field: c", "per: a..b is not a path"),
        ("type: spread, per: a, field: 'c..d'", "field: c..d is not a path"),
        ("type: spread, per: 'a[]', field: 'b[]'", "different arrays"),
        ("type: spread, per: a, field: b, weight: c", "has no meaning"),
        ("type: quantiles, field: [a, b]", "takes one"),
        ("type: quantiles, field: a, quantiles: [99]", "less than or equal to 1"),
        ("type: quantiles, field: a, quantiles: []", "at least one"),
        ("type: quantiles, field: a, epsilon: 1e-9", "raise epsilon"),
        ("type: quantiles, field: a, group_by: rank", "the label rank is taken"),
        ("type: distinct, field: a, returning: true", "window: 5m"),
    ],
)
def test_mistakes_are_named(keys, complaint):
    with pytest.raises(UsageError, match=complaint):
        config_of(f"name: s, {keys}")


def fingerprint(keys):
    (plan,) = plan_sketches(config_of(f"name: s, {keys}"))
    return plan.fingerprint


def test_only_what_shapes_state_enters_a_fingerprint():
    hourly = "type: distinct, field: a, group_by: rank, window: {size: 1h, slide: 1h}"
    assert fingerprint(hourly) == fingerprint(f"{hourly}, returning: true")
    assert fingerprint("type: quantiles, field: a") == fingerprint(
        "type: quantiles, field: a, quantiles: 0.1"
    )
    spreads = ["per: a, field: [b, c]", "per: [a, b], field: c", "per: b, field: [a, c]"]
    assert len({fingerprint(f"type: spread, {keys}") for keys in spreads}) == 3


@pytest.mark.parametrize("order", [1, -1])
def test_sketches_of_one_field_answer_as_each_would_alone(order):
    kinds = ["count", "distinct", "f2", "heavy_hitters", "missing", "moment, k: 3", "quantiles"][::order]
    sketches = [f"name: {kind.split(',')[0]}, field: ms, type: {kind}" for kind in kinds]
    events = [{"ms": value} for value in (1, "timeout", 2.5, 4, 4)]
    together = Pipeline(*sketches).feed(events).report()
    alone = [Pipeline(sketch).feed(events).report() for sketch in sketches]
    assert together.answers == [answer for report in alone for answer in report.answers]
    assert together.skipped == {("missing", "not_a_sequence_number"): 2, ("quantiles", "not_a_number"): 1}
