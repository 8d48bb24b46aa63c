import pytest

from pipeline.core.errors import UsageError
from tests.harness.streams import Pipeline, tally


def orders(*amounts):
    return [{"user": "a", "amount": amount} for amount in amounts]


def test_numbers_in_any_spelling_weigh_and_the_rest_are_counted_skips():
    good, bad = [5, 2.0, "3", " 1e1 ", 0], [-1, "-2", None, "many", True, [1], 10**13, float("nan")]
    pipeline = tally("field: user, weight: amount", orders(*good, *bad))
    assert pipeline.counts() == {"a": 20}
    assert sum(pipeline.skipped().values()) == len(bad)


def test_a_fraction_with_no_scale_is_skipped_and_the_log_names_the_key(caplog):
    pipeline = tally("field: user, weight: amount", orders(1, 12.99))
    assert (pipeline.counts(), pipeline.skipped()) == ({"a": 1}, {"bad_weight": 1})
    assert "weight_scale" in caplog.text


def test_scaled_weights_sum_exactly_and_come_out_in_the_fields_unit():
    keys = "field: user, weight: amount, weight_scale: 100"
    pipeline = Pipeline(f"name: top, type: heavy_hitters, {keys}", f"name: skew, type: f2, {keys}")
    scrape = pipeline.feed(orders(12.99, 0.1, 0.2, "1.01", 1)).scrape()
    assert scrape.by("sketch", "items") == {"top": 15.3, "skew": 15.3}
    assert scrape.value("heavy_hitter", item="a") == 15.3
    assert scrape.value("f2") == 234.09


def test_a_total_past_63_bits_is_refused_and_spoils_nothing():
    pipeline = tally("field: user, weight: amount", orders(7))
    (sketch,) = pipeline.states[0].sketches.values()
    sketch.panes[0].groups[()].total = 2**63 - 5
    pipeline.feed(orders(10))
    assert (pipeline.counts(), pipeline.skipped()) == ({"a": 7}, {"total_too_large": 1})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("type: distinct, weight: n", "weight: has no meaning"),
        ("type: f2, weight_scale: 10", "needs a weight"),
    ],
)
def test_a_weight_that_would_do_nothing_is_a_config_error(keys, message):
    with pytest.raises(UsageError, match=message):
        Pipeline(f"name: s, field: user, {keys}")
