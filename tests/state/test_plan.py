import pytest

from pipeline.state.plan import plan_sketches
from tests.harness.streams import config_of

PLAIN = "name: s, type: f2, field: user"
WINDOWED = f"{PLAIN}, window: 5m"
HITTERS = "name: s, type: heavy_hitters, field: user"


def fingerprint(sketch, **options):
    (plan,) = plan_sketches(config_of(sketch, **options))
    return plan.fingerprint


# Stored state is found by these. If one changes, every user of that config loses their counts.
@pytest.mark.parametrize(
    ("sketch", "source", "golden"),
    [
        ("name: s, type: distinct, field: user", "", "6e93c9cb5e438494"),
        ("name: s, type: f2, field: user", "", "4f68df2136131204"),
        ("name: s, type: heavy_hitters, field: user", "", "28067bfbf474a363"),
        ("name: s, type: distinct, field: user, algorithm: minhash", "", "fc90702244510c76"),
        ("name: s, type: f2, field: user, algorithm: tug_of_war", "", "1baee8bb7369a693"),
        ("name: s, type: moment, field: user, k: 3", "", "c70fa10dc4751fea"),
        ("name: s, type: moment, field: user, k: 3, algorithm: ams, universe: 1000", "", "43642dc70661a801"),
        ("name: s, type: majority, field: user", "", "a7db86dc31ded8a5"),
        ("name: s, type: sample, field: user", "", "977cfc8a1da8feb0"),
        ("name: s, type: missing, field: n", "", "59470c90ed9dfab0"),
        ("name: s, type: f2, field: [$key, tags[].id], weight: n, weight_scale: 100", "", "0e1eb6645967dd01"),
        (
            "name: s, type: f2, field: a, group_by: b, where: {any: [{c: 1}, {d: {gt: 2}}]}",
            "",
            "fe673bee72f9733a",
        ),
        ("name: s, type: f2, field: a, window: 5m", "time: ts", "f7efb687336782a2"),
        (
            "name: s, type: f2, field: a, window: {size: 1d, slide: 1d, timezone: Europe/Berlin}",
            "",
            "b4944636edcdb026",
        ),
    ],
)
def test_fingerprints_never_change(sketch, source, golden):
    assert fingerprint(sketch, source=source) == golden


def test_all_that_shapes_state_changes_the_fingerprint():
    keys = [
        "epsilon: 0.1",
        "delta: 0.01",
        "weight: n",
        "weight: n, weight_scale: 100",
        "where: {a: 1}",
        "where: {a: 2}",
        "where: {a: {not: 1}}",
        "group_by: a",
        "group_by: a, max_groups: 5",
        "group_by: [a, b]",
        "window: 5m",
        "window: 10m",
        "window: {size: 5m, slide: 1m}",
        "window: {size: 5m, slide: 1m, timezone: Asia/Tokyo}",
        "window: 5m, drift: true",
    ]
    sources = ["time: ts", "time: at", "time: ts, timezone: Asia/Tokyo", "time: ts, time_format: '%Y'"]
    fingerprints = [
        fingerprint(PLAIN),
        fingerprint(PLAIN, top="seed: 1"),
        fingerprint(PLAIN.replace("name: s", "name: t")),
        fingerprint(PLAIN.replace("user", "page")),
        *(fingerprint(f"{PLAIN}, {key}") for key in keys),
        *(fingerprint(WINDOWED, source=source) for source in sources),
    ]
    assert len(set(fingerprints)) == len(fingerprints)


@pytest.mark.parametrize(
    ("sketch", "other"),
    [
        (HITTERS, f"{HITTERS}, top: 3"),
        (HITTERS, f"{HITTERS}, threshold: 5%"),
        (PLAIN, f"{PLAIN}, epsilon: 5%, algorithm: count_sketch, max_groups: 7"),
        (PLAIN, PLAIN.replace("user", "$value.user")),
        (WINDOWED, f"{PLAIN}, window: {{size: 300s, slide: 25s}}"),
        (f"{PLAIN}, group_by: a", f"{PLAIN}, group_by: {{label: a}}"),
        (f"{PLAIN}, where: {{a: [1, 2], b: 3}}", f"{PLAIN}, where: {{b: 3, a: {{in: [2, 1]}}}}"),
    ],
)
def test_spelling_and_presentation_keep_the_fingerprint(sketch, other):
    assert fingerprint(sketch) == fingerprint(other)


def test_time_settings_leave_a_sketch_with_no_window_alone():
    assert fingerprint(PLAIN) == fingerprint(PLAIN, source="time: ts", top="clock: stream, max_future: 1h")
