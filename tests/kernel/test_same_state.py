"""The kernel leaves the same state as Python, whatever the messages hold."""

import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import kernel
from tests.harness.clock import NOON
from tests.kernel.both_paths import JOBS, assert_same_state, stored_after

NUMBERS = [
    *("0", "-0", "-0.0", "1", "1.0", "1e0", "1E+2", "10e-1", "399", "400", "399.99999999999999999", "-1"),
    *("0.1", "1e-7", "1e21", "1e308", "1e309", "5e-324", "1e-400"),
    *("01", "1.", ".5", "+1", "-", "1e", "0x1", "NaN", "Infinity", "-Infinity"),
    *map(str, [2**53 + 1, 2**63 - 1, 2**63, 2**64, -(2**63), -(2**63) - 1, 10**18, 10**99, 10**101]),
    "9" * 5000,
    *map(str, [NOON, NOON - 20_000, NOON - 90_000, NOON // 1000, NOON * 1000, NOON / 1000]),
]
TEXTS = [
    *(
        r"",
        "a",
        "A",
        "1",
        "true",
        "é",
        r"\u00e9",
        "😀",
        r"\ud83d\ude00",
        r"\ud83d",
        r"\ude00\ud83d",
        r"\udcff",
    ),
    *(r"a|b", r"\\", r"\"", r"\/", r"\n", r"\u0000", r"\x", r"\u12", "\t", "\x7f", "\udcff", "\udcc3"),
    *("__overflow__", "/p?q=1", "2026-06-01T11:59:59Z", "é" * 3000, "x" * 70_000),
]
NAMES = [
    "u",
    "g",
    "w",
    "t",
    "r",
    "r.u",
    "r.r",
    "r.r.u",
    r"\u0075",
    "U",
    "other",
    r"\ud800",
    "\udcff",
    "payload",
]


def as_object(members):
    return "{" + ",".join(f'"{name}":{value}' for name, value in members) + "}"


def objects_of(values, **sizes):
    return st.lists(st.tuples(st.sampled_from(NAMES), values), **sizes).map(as_object)


usual = st.sampled_from(["1", "2", "500", '"a"', '"B"', "true", "null", "2.5", str(NOON)])
scalars = usual | st.sampled_from([*NUMBERS, *(f'"{text}"' for text in TEXTS), "false", "nul"])
deep = st.sampled_from([150, 250, 5000]).map(lambda depth: "[" * depth + "]" * depth)
values = st.recursive(
    scalars | deep,
    lambda inner: (
        objects_of(inner, max_size=3) | st.lists(inner, max_size=2).map(lambda a: f"[{','.join(a)}]")
    ),
    max_leaves=4,
)
# Mostly sound, so that the kernel takes many and the sketches have something to count.
events = st.builds(
    lambda u, g, w, inner, more: as_object(
        {"u": u, "g": g, "w": w, "t": NOON, "r": as_object([("u", inner)]), **dict(more)}.items()
    ),
    *[scalars] * 4,
    st.lists(st.tuples(st.sampled_from(NAMES), values), max_size=1),
)
texts = events | objects_of(values, max_size=6)
forms = st.sampled_from(
    [*["{}"] * 12, " {} \r\n", "{}x", "\ufeff{}", "[{0},{0}]", "{0}\n{0}", "\0\0\0\0\1{}"]
)
payloads = st.builds(lambda form, text: form.format(text).encode(errors="surrogateescape"), forms, texts)
messages = st.one_of(
    payloads, payloads, payloads, st.sampled_from([None, b"", b"7", gzip.compress(b'{"u":1}')])
)


@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=60)
@given(st.lists(st.lists(messages, min_size=1, max_size=6), min_size=1, max_size=3))
def test_any_messages_leave_the_same_state(job, batches):
    assert_same_state(job, batches)


@pytest.mark.parametrize("job", JOBS)
def test_each_odd_value_in_each_field_leaves_the_same_state(job):
    sound = {"u": '"a"', "g": '"b"', "w": 3, "t": NOON, "r": '{"u":1,"r":{"u":2}}', "other": 0}
    odd = [*NUMBERS, *(f'"{text}"' for text in TEXTS), "true", "null", "{}", "[]", "[" * 5000 + "]" * 5000]
    for name in sound:
        documents = [as_object((sound | {name: value}).items()) for value in odd]
        documents += [as_object([*sound.items(), (name, value)]) for value in ("7", "null")]
        encoded = [text.encode(errors="surrogateescape") for text in documents]
        assert_same_state(job, [encoded])
        assert_same_state(job, [[payload] for payload in encoded])


def test_many_items_and_groups_leave_the_same_state():
    batch = [
        {"u": f"u{n * n % 4001}", "g": n % 7, "w": n % 450, "t": NOON - 70_000 + 7 * n} for n in range(9000)
    ]
    for job in ("plain", "windowed"):
        assert_same_state(job, [batch[:4000], batch[4000:]])


def test_the_comparison_runs_the_kernel_on_one_side_only(monkeypatch):
    counted = []
    monkeypatch.setattr(kernel.native, "count", lambda cells, places, items, _: counted.append(type(items)))
    batch = [json.dumps({"u": "a", "g": "b", "r": {"r": {"u": 1}}}).encode()]
    without = stored_after("plain", [batch], False)
    assert not counted
    assert stored_after("plain", [batch], True) != without
    assert counted == [kernel.native.Column] * 3
