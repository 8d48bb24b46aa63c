"""Windows, groups, filters and weights against a plain exact model, however the messages arrive."""

from collections import Counter, defaultdict

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness.clock import NOON
from tests.harness.streams import Pipeline

PARTITIONS = 3
SLIDE = 5000
COUNTRIES = ["DE", "NO", "US", "BR", None]
WINDOWS = {
    "": None,
    "window: 1m": 12,
    "window: {size: 15s, slide: 5s}": 3,
    "window: {size: 5s, slide: 5s}": 1,
}
FILTERS = {
    "": lambda event: True,
    "where: {status: {gte: 500}}": lambda event: int(event["status"]) >= 500,
    "where: {any: [{country: NO}, {status: {not: 200}}]}": lambda e: (
        e["country"] == "NO" or e["status"] != 200
    ),
}

events = st.fixed_dictionaries(
    {
        "ts": st.integers(NOON - 90_000, NOON),
        "user": st.sampled_from(["a", "b", "c", "d", 7, "7", None]),
        "country": st.sampled_from(COUNTRIES),
        "status": st.sampled_from([200, 404, 500, "503"]),
        "bytes": st.integers(-1, 5),
    }
)
steps = st.lists(
    st.tuples(
        st.integers(0, PARTITIONS - 1),
        st.lists(events, max_size=12),
        st.sampled_from(["", "", "checkpoint", "crash", "report"]),
    ),
    min_size=1,
    max_size=12,
)


def model(logs, panes, passes, weighted, grouped, now):
    """Returns the counts by period, group and item, and how many events were late."""
    kept = None if panes is None else max(panes, 2)
    counts = defaultdict(Counter)
    late = 0
    for log in logs:
        newest = 0
        for event in log:
            newest = max(newest, event["ts"])
            weight = event["bytes"] if weighted else 1
            if not passes(event) or event["user"] is None or weight <= 0:
                continue
            period = None
            if kept:
                late += event["ts"] // SLIDE <= newest // SLIDE - kept
                age = now // SLIDE - event["ts"] // SLIDE
                if age >= kept:
                    continue
                period = ("current", "previous")[age] if panes == 1 else None
            counts[period, (event["country"] or "") if grouped else None][str(event["user"])] += weight
    return counts, late


def run(sketches, plan, clock="wall"):
    pipeline = Pipeline(*sketches, source="time: ts", top=f"clock: {clock}", partitions=PARTITIONS)
    for partition, batch, then in plan:
        pipeline.feed(batch, partition)
        if then == "report":
            pipeline.checkpoint(partition)
            pipeline.report(pipeline.checkpointed_views())
        elif then:
            getattr(pipeline, then)(partition)
    for partition in range(PARTITIONS):
        pipeline.feed([], partition).checkpoint(partition)
    return pipeline, pipeline.report(pipeline.checkpointed_views())


def groups_of(report, sketch):
    return {
        (answer.period, group.labels.get("country")): group
        for answer in report.answers
        if answer.sketch == sketch
        for group in answer.groups
        if group.items
    }


def reading(group, metric):
    (found,) = (candidate.estimate for candidate in group.answer.readings if candidate.metric.name == metric)
    return found


def hitters(group):
    return {
        candidate.labels["item"]: candidate.estimate
        for candidate in group.answer.readings
        if candidate.labels
    }


def keys(*parts):
    return ", ".join(filter(None, ["field: user", *parts]))


@settings(max_examples=250)
@given(
    steps,
    st.sampled_from(list(WINDOWS)),
    st.sampled_from(list(FILTERS)),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["wall", "stream"]),
)
def test_answers_equal_the_model(plan, window, where, weighted, grouped, clock):
    shared = keys(window, where, grouped and "group_by: country")
    weight = ", weight: bytes" * weighted
    pipeline, report = run(
        [
            f"name: users, type: distinct, {shared}",
            f"name: skew, type: f2, {shared}{weight}",
            f"name: top, type: heavy_hitters, {shared}{weight}",
        ],
        plan,
        clock,
    )
    times = [event["ts"] for log in pipeline.logs for event in log]
    now = max(times, default=NOON) if clock == "stream" else NOON
    plain, _ = model(pipeline.logs, WINDOWS[window], FILTERS[where], False, grouped, now)
    counts, late = model(pipeline.logs, WINDOWS[window], FILTERS[where], weighted, grouped, now)

    distinct = {key: reading(group, "distinct") for key, group in groups_of(report, "users").items()}
    assert distinct == {key: (len(items),) * 3 for key, items in plain.items()}
    skews = {
        key: (group.items, reading(group, "f2").value) for key, group in groups_of(report, "skew").items()
    }
    assert skews == {
        key: (items.total(), sum(n * n for n in items.values())) for key, items in counts.items()
    }
    tops = {key: hitters(group) for key, group in groups_of(report, "top").items()}
    assert tops == {key: {item: (n, n, n) for item, n in items.items()} for key, items in counts.items()}
    assert report.skipped.get(("skew", "late"), 0) == late
    assert report.messages == len(times)


@settings(max_examples=150)
@given(steps, st.sampled_from(list(WINDOWS)), st.integers(1, 3))
def test_overflow_loses_no_item_and_bounds_still_hold(plan, window, max_groups):
    shared = keys(window, f"group_by: country, max_groups: {max_groups}")
    types = {"users": "distinct", "skew": "f2", "top": "heavy_hitters"}
    pipeline, report = run([f"name: {name}, type: {kind}, {shared}" for name, kind in types.items()], plan)
    counts, _ = model(pipeline.logs, WINDOWS[window], FILTERS[""], False, True, NOON)

    for answer in report.answers:
        truths = {country: items for (period, country), items in counts.items() if period == answer.period}
        shown = {group.labels["country"]: group for group in answer.groups}
        overflow = shown.pop("__overflow__", None)
        assert len(shown) <= max_groups
        assert answer.overflow_items == (overflow.items if overflow else 0)
        assert sum(group.items for group in answer.groups) == sum(items.total() for items in truths.values())
        for country, group in shown.items():
            truth = truths[country]
            assert not group.complete or group.items == truth.total()
            if answer.type == "heavy_hitters":
                checks = [(estimate, truth[item]) for item, estimate in hitters(group).items()]
            else:
                exact = len(truth) if answer.type == "distinct" else sum(n * n for n in truth.values())
                checks = [(reading(group, answer.type), exact)]
            assert all(estimate.lower <= exact <= estimate.upper for estimate, exact in checks)
