"""The algebra that turns power sums modulo a prime back into the numbers that were summed."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

# (PRIME − 1) / 2 is prime too, so the powers of any number but 0 and ±1 do not repeat within 2⁶³ − 735.
PRIME = 2**64 - 1469

# The coefficients, as Python integers, highest degree first.
_Polynomial = NDArray[Any]


def range_power_sums(first: int, last: int, powers: int) -> list[int]:
    """Returns Σ x, Σ x², … over first ≤ x ≤ last, modulo the prime.

    It uses Pascal's telescoping sum of (x + 1)^(k + 1) − x^(k + 1).
    """
    sums: list[int] = []
    for k in range(powers + 1):
        ends = pow(last + 1, k + 1, PRIME) - pow(first, k + 1, PRIME)
        lower_powers = sum(comb(k + 1, j) * sums[j] for j in range(k))
        sums.append((ends - lower_powers) * pow(k + 1, -1, PRIME) % PRIME)
    return sums[1:]


def range_geometric_sum(first: int, last: int, base: int) -> int:
    """Returns Σ base^x over first ≤ x ≤ last, modulo the prime."""
    return (pow(base, last + 1, PRIME) - pow(base, first, PRIME)) * pow(base - 1, -1, PRIME) % PRIME


# The same gaps give the same sums however the stream grows, so a scrape rarely pays for the roots.
@lru_cache(maxsize=4096)
def numbers_with_power_sums(sums: tuple[int, ...]) -> tuple[int, ...] | None:
    """Returns, in order, the j different numbers whose first j power sums these are, or None if none are."""
    if not sums:
        return ()
    polynomial = _from_power_sums(sums)
    # x^PRIME − x is the product of x − a over every a, so the polynomial divides it only if it has as many
    # different roots as its degree.
    if list(_power(0, PRIME, polynomial)) != list(_power(0, 1, polynomial)):
        return None
    return tuple(sorted(_roots(polynomial)))


def _from_power_sums(sums: Sequence[int]) -> _Polynomial:
    """Returns the monic polynomial whose roots have these power sums, by Newton's identities."""
    coefficients = [1]
    for k in range(1, len(sums) + 1):
        known = sum(coefficients[k - i] * sums[i - 1] for i in range(1, k + 1))
        coefficients.append(-known * pow(k, -1, PRIME) % PRIME)
    return np.array(coefficients, object)


def _roots(polynomial: _Polynomial) -> list[int]:
    """Finds the roots r by Cantor and Zassenhaus (1981): it splits them by whether r + shift is a square."""
    roots, factors, shifts = [], [polynomial], count(1)
    while factors:
        factor = factors.pop()
        if len(factor) == 2:
            roots.append(-factor[1] % PRIME)
        elif len(factor) > 2:
            squares = _power(next(shifts), PRIME // 2, factor)
            squares[-1] = (squares[-1] - 1) % PRIME
            part = _gcd(factor, squares)
            factors += [part, _divide(factor, part)[0]]
    return roots


def _power(shift: int, exponent: int, modulus: _Polynomial) -> _Polynomial:
    """Returns (x + shift)^exponent, reduced by `modulus`."""
    result, linear = np.array([1], object), np.array([1, shift], object)
    for bit in f"{exponent:b}":
        result = np.convolve(result, result)
        if bit == "1":
            result = np.convolve(result, linear)
        result = _divide(result, modulus)[1]
    return result


def _divide(dividend: _Polynomial, divisor: _Polynomial) -> tuple[_Polynomial, _Polynomial]:
    """Returns the quotient and the remainder by a monic divisor. The remainder keeps its leading zeros."""
    degree = len(divisor) - 1
    work = np.concatenate((np.zeros(max(degree - len(dividend), 0), object), dividend))
    steps, lower_terms = len(work) - degree, divisor[1:]
    for i in range(steps):
        work[i + 1 : i + 1 + degree] -= work[i] % PRIME * lower_terms
    work %= PRIME
    return work[:steps], work[steps:]


def _gcd(monic: _Polynomial, other: _Polynomial) -> _Polynomial:
    while len(terms := np.flatnonzero(other)):
        other = other[terms[0] :] * pow(other[terms[0]], -1, PRIME) % PRIME
        monic, other = other, _divide(monic, other)[1]
    return monic
