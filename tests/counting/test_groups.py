import pytest

from pipeline.core.errors import UsageError
from pipeline.counting.budget import check_budget
from tests.harness.streams import Message, Pipeline


def grouped(group_by, extra="", kind="f2", **options):
    return Pipeline(f"name: s, type: {kind}, field: user, group_by: {group_by}, {extra}", **options)


def visits(**users_by_country):
    return [
        {"country": country, "user": user} for country, users in users_by_country.items() for user in users
    ]


def test_fields_become_labels_and_an_absent_one_is_empty():
    pipeline = grouped("[geo.country, $key, $header.x-app, {code: status}, 2fa]")
    event = {"user": "a", "geo": {"country": "DE"}, "status": 200.0}
    (sample,) = pipeline.feed([Message(event, b"k", (("x-app", b"web"),))]).scrape().select("items")
    group_labels = {"geo_country": "DE", "key": "k", "header_x_app": "web", "code": "200", "_2fa": ""}
    assert sample.labels == {"pipeline": "test", "sketch": "s", "window": "all"} | group_labels


@pytest.mark.parametrize(
    ("group_by", "message"),
    [
        ("window", "the label window is taken"),
        ("[instance]", "the label instance is taken"),
        ("{job: a}", "the label job is taken"),
        ("[a.b, a_b]", "a.b and a_b both become the label a_b"),
        ("{__name__: a}", "not a Prometheus label name"),
        ("страна", r"name it yourself, as in \{my_label: страна\}"),
    ],
)
def test_a_label_that_clashes_or_is_invalid_is_a_config_error(group_by, message):
    with pytest.raises(UsageError, match=rf"line 1: sources\[0\].sketches\[0\].group_by: .*{message}"):
        grouped(group_by)


def test_only_groups_that_may_have_overflowed_are_incomplete_and_widened():
    pipeline = grouped("country", "max_groups: 2", partitions=2)
    pipeline.feed(visits(DE="aaa", NO="aaaa"), 0).feed(visits(DE="aa", US="a"), 1).checkpoint(1)
    scrape = pipeline.feed(visits(NO="aaa"), 1).scrape()
    assert scrape.by("country", "items") == {"DE": 5, "NO": 4, "__overflow__": 4}
    assert scrape.by("country", "complete") == {"DE": 1, "NO": 0, "__overflow__": 0}
    assert scrape.value("overflow_items") == 4
    assert scrape.bounds("f2", country="DE") == (25, 25)
    assert scrape.bounds("f2", country="NO") == pytest.approx((16, (4 + 3) ** 2))


def test_a_group_named_like_the_overflow_stays_apart():
    scrape = grouped("country", "max_groups: 1").feed(visits(__overflow__="ab", DE="c")).scrape()
    assert sorted(scrape.by("country", "items").values()) == [1, 2]
    assert scrape.value("items", country="__overflow__") == 1


def test_unique_ids_leave_state_and_series_flat_and_within_the_budget():
    pipeline = grouped("user", "max_groups: 20", kind="heavy_hitters")
    budget = check_budget(pipeline.config, pipeline.plans, 1, "all")
    sizes = []
    for start in range(0, 40_000, 5_000):
        pipeline.feed([{"user": f"id-{number}"} for number in range(start, start + 5_000)]).checkpoint()
        sizes.append((pipeline.stored_bytes(), len(pipeline.scrape().samples)))
    assert pipeline.scrape().total("items") == 40_000
    assert len({series for _, series in sizes}) == 1
    assert sizes[0][1] <= budget.series
    assert max(stored for stored, _ in sizes) <= budget.sketches[0].checkpoint_bytes


def test_groups_need_a_scalar():
    pipeline = grouped("country").feed([{"user": "a", "country": {"code": "DE"}}, *visits(DE="b")])
    assert pipeline.scrape().by("country", "items") == {"DE": 1}
    assert pipeline.skipped() == {"not_scalar": 1}
