"""The elementary functions on lanes.

In float32 the common ones are polynomials. For the others, for float64, and for arguments that
the polynomials do not cover, each lane calls the C library.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from sims._kernels.compile import OPTIONS, inline
from sims._kernels.lanes import (
    Lanes,
    absolute,
    any_less,
    bits_of,
    from_bits,
    if_less,
    less,
    look_up,
    maximum,
    minimum,
    nearest_integer,
    one_by_one,
)
from sims._kernels.noise import cos_sin, minus_twice_log

tan, asin, acos, atan, atan2, sinh, cosh, erf, erfc, power = map(
    one_by_one, ("tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "erf", "erfc", "pow")
)
# Constants in two parts, of which the first has so few bits that its multiples are exact.
_TURN, _LN_2 = 6.28125, 0.693359375
_REST_OF_TURN = 2 * math.pi - _TURN
_REST_OF_LN_2 = math.log(2) - _LN_2
_TINY = float(np.finfo(np.float32).tiny)
_HUGE = float(np.finfo(np.float32).max)


def _quick(name: str, low: float, high: float) -> Callable[[Any], Any]:
    """Use the decorated formula for float32 arguments from `low` to `high`."""

    def decorate(formula: Callable[[Lanes], Lanes]) -> Callable[[Lanes], Lanes]:
        quick = inline(formula)
        slow = one_by_one(name)

        def function(x: Lanes) -> Lanes:
            raise TypeError("this exists only inside kernels")

        def in_float32(x: Lanes) -> Lanes:
            return slow(x) if any_less(x, low) | any_less(high, x) else quick(x)

        @overload(function, strict=False, jit_options={"forceinline": True, **OPTIONS})
        def _(x: Any) -> Any:
            return in_float32 if x.element == types.float32 else lambda x: slow(x)

        return function

    return decorate


@inline
def _turns(x: Lanes) -> Lanes:
    whole = nearest_integer(x * (0.5 / math.pi))
    return (x - whole * _TURN - whole * _REST_OF_TURN) * (0.5 / math.pi)


@inline
def _within_one(x: Lanes) -> Lanes:
    """The polynomials overshoot a little, and the root of 1 + cos(x) must exist."""
    return maximum(-1, minimum(1, x))


@_quick("cos", -2e4, 2e4)
def cos(x: Lanes) -> Lanes:
    return _within_one(cos_sin(_turns(x))[0])


@_quick("sin", -2e4, 2e4)
def sin(x: Lanes) -> Lanes:
    return _within_one(cos_sin(_turns(x))[1])


@inline
def _split_exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) = 2ⁿ (1 + rest): returns 2ⁿ and the rest."""
    n = nearest_integer(x * (1 / math.log(2)))
    r = x - n * _LN_2 - n * _REST_OF_LN_2
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    power_of_two = from_bits(bits_of(n + (2**23 + 127)) << 23)  # n becomes the exponent's bits
    return power_of_two, r + r * r * (1 / 2 + r * (1 / 6 + r * tail))


@_quick("exp", -math.inf, 88)
def exp(x: Lanes) -> Lanes:
    scale, rest = _split_exponential(x)
    return if_less(x, -87, 0, scale + scale * rest)


@_quick("expm1", -87, 88)
def expm1(x: Lanes) -> Lanes:
    scale, rest = _split_exponential(x)
    return scale * rest + (scale - 1)


@_quick("tanh", -math.inf, math.inf)
def tanh(x: Lanes) -> Lanes:
    scale, rest = _split_exponential(2 * minimum(10, absolute(x)))
    grown = scale * rest + (scale - 1)
    return if_less(x, 0, 0 - grown, grown) / (grown + 2)


@_quick("log", _TINY, _HUGE)
def log(x: Lanes) -> Lanes:
    return -0.5 * minus_twice_log(bits_of(x)) + 0 * x  # the last term hands a NaN on


@inline
def sign(x: Lanes) -> Lanes:
    return if_less(x, 0, -1, less(0, x))


@inline
def cubic(spline: tuple[np.ndarray, ...], x: Lanes) -> Lanes:
    """A spline is its knots, and then its coefficients from the constant up."""
    knots, piece = spline[0], less(x, x)
    left = len(knots)
    while left > 1:  # bisection
        half = left // 2
        piece = if_less(x, look_up(knots, piece + half), piece, piece + half)
        left -= half
    offset, value = x - look_up(knots, piece), look_up(spline[-1], piece)
    for power in range(len(spline) - 2, 0, -1):
        value = value * offset + look_up(spline[power], piece)
    return value
