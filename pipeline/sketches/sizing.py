"""Works out how large a sketch must be to stay within 1 ± ε with probability 1 − δ."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from math import ceil, comb, sqrt

# The least ε or δ. No sketch could use a smaller one, and sizing it would take minutes.
LEAST_SHARE = 1e-12


def require_share(name: str, value: float) -> None:
    if not LEAST_SHARE <= value < 1:
        raise ValueError(f"{name} must lie between {LEAST_SHARE} and 1, not {value}")


def require_at_most(limit: int, needed: int, what: str) -> None:
    if needed > limit:
        raise ValueError(f"this needs {needed:,} {what}, above the limit of {limit:,}")


@lru_cache(maxsize=256)
def median_of_means(epsilon: float, delta: float, relative_variance: float) -> tuple[int, int]:
    """Returns the smallest (rows, width) whose median of row means misses 1 ± ε at most δ of the time.

    Chebyshev's inequality bounds the chance that a row misses, and the exact binomial tail that the median
    does. Sizes shape stored state, so the arithmetic is rational: every platform gets the same answer.
    """
    require_share("epsilon", epsilon)
    require_share("delta", delta)
    # A row misses with a chance of at most this over its width.
    miss_factor = Fraction(str(relative_variance)) / Fraction(str(epsilon)) ** 2
    allowed = Fraction(str(delta))
    best = (1, ceil(miss_factor / allowed))
    rows = 3
    # A row narrower than `miss_factor` promises nothing, which ends the search.
    while (widest := (best[0] * best[1] - 1) // rows) > miss_factor:
        if _median_misses(rows, miss_factor / widest) <= allowed:
            best = (rows, _least_width(rows, widest, miss_factor, allowed))
        rows += 2
    return best


@lru_cache(maxsize=256)
def epsilon_of(rows: int, width: int, delta: float, relative_variance: float) -> float:
    """Returns the ε that a given size keeps, which may exceed 1. It is the inverse of `median_of_means`."""
    require_share("delta", delta)
    steps, allowed = 2**60, Fraction(str(delta))
    too_many = _least(0, steps, lambda n: _median_misses(rows, Fraction(n, steps)) > allowed)
    return sqrt(relative_variance * steps / (width * (too_many - 1)))


def _least_width(rows: int, widest: int, miss_factor: Fraction, allowed: Fraction) -> int:
    return _least(
        ceil(miss_factor), widest, lambda width: _median_misses(rows, miss_factor / width) <= allowed
    )


def _least(low: int, high: int, holds: Callable[[int], bool]) -> int:
    """Returns the least number from `low` to `high` from which on `holds` is true.

    The standard library's bisection would stop at 63 bits.
    """
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return low


def _median_misses(rows: int, row_misses: Fraction) -> Fraction:
    """Returns the chance that more than half of the rows miss."""
    bad, good = row_misses.numerator, row_misses.denominator - row_misses.numerator
    ways = sum(comb(rows, k) * bad**k * good ** (rows - k) for k in range(rows // 2 + 1, rows + 1))
    return Fraction(ways, row_misses.denominator**rows)
