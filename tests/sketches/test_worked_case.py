"""Runs every algorithm, at its defaults, on the stream 2 3 2 1 2 9 8 2 5 2 2 4 6 2 2 5 2."""

import pytest

from pipeline.sketches.estimator import Context
from tests.sketches.cases import estimator

STREAM = list("23212982522462252")


def answer_of(chosen):
    sketch = chosen.build(0)
    for item in STREAM:
        sketch.update([item])
    assert sketch.total == 17
    return chosen.answer(sketch, Context())


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        (estimator("distinct", "hll"), 8),
        (estimator("distinct", "minhash"), 8),
        (estimator("f2", "count_sketch"), 91),
        (estimator("f2", "tug_of_war"), 91),
        (estimator("moment", "head_tail", k=2), 91),
        (estimator("moment", "head_tail", k=3), 743),
        (estimator("moment", "head_tail", k=8), 9**8 + 2**8 + 6),
        (estimator("moment", "ams", k=3, universe=9), 743),
        (estimator("heavy_hitters"), 9),
        (estimator("majority"), 9 / 17),
    ],
)
def test_first_reading(chosen, expected):
    assert answer_of(chosen).readings[0].estimate == (expected, expected, expected)


def test_facts():
    assert answer_of(estimator("majority")).facts == {"candidate": "2", "verdict": "certain"}
    assert answer_of(estimator("heavy_hitters")).facts == {"mode": "2"}
    assert sorted(answer_of(estimator("sample")).facts["sample"]) == sorted(STREAM)
    assert answer_of(estimator("f2")).readings[1].estimate.value == 91 / 17**2
