"""Bounds the size of a set from how many of its members fell into a random sample.

Each of `trials` members is sampled with probability `rate`, so the number X that are sampled is binomial.
"""

from bisect import bisect_left
from collections.abc import Callable
from math import copysign, erfc, log, log1p, sqrt


def chance_of_at_most(hits: int, trials: int, rate: float) -> float:
    """Returns an upper bound on P(X ≤ hits), which is no more than P(X ≤ hits + 1)."""
    return 1.0 if hits + 1 >= trials else erfc(-_deviation(hits + 1, trials, rate) / sqrt(2)) / 2


def chance_of_at_least(hits: int, trials: int, rate: float) -> float:
    """Returns an upper bound on P(X ≥ hits), which is no more than P(X ≥ hits − 1)."""
    return 1.0 if hits <= 1 else erfc(_deviation(hits - 1, trials, rate) / sqrt(2)) / 2


def _deviation(hits: int, trials: int, rate: float) -> float:
    """Returns the signed root of the likelihood ratio.

    Its normal tail lies between two neighbouring binomial tails: Zubkov and Serov, "A complete proof of
    universal inequalities for the distribution function of the binomial law" (2013).
    """
    surplus = hits - trials * rate
    ratio = _log_term(hits, trials * rate, surplus) + _log_term(trials - hits, trials * (1 - rate), -surplus)
    return copysign(sqrt(2 * max(ratio, 0)), surplus)


def _log_term(seen: int, expected: float, surplus: float) -> float:
    """Returns seen × log(seen / expected).

    log1p keeps the digits of a small surplus, but loses them all when next to nothing was seen.
    """
    return seen * (log1p(surplus / expected) if seen > expected / 2 else log(seen / expected))


def plausible_trials(hits: int, rate: float, most: int, level: Callable[[int], float]) -> tuple[int, int]:
    """Returns the least and the greatest size of a set, up to `most`, that could have given `hits`.

    A size n could if neither tail at `hits` is below `level(n)`. `level` must stay below one half, and rise
    no faster than n does.
    """
    sizes = range(hits, most + 1)
    least = bisect_left(sizes, True, key=lambda n: chance_of_at_least(hits, n, rate) >= level(n))
    beyond = bisect_left(sizes, True, key=lambda n: chance_of_at_most(hits, n, rate) < level(n))
    return min(hits + least, most), hits + max(beyond - 1, 0)
