"""Gaussian noise, sine and cosine on lanes.

Each lane of each row has a stream of its own: xoshiro128+ (Blackman and Vigna), seeded with
128 bits from the block's numpy generator. Box and Muller's method makes the numbers Gaussian,
with tails out to 6.5 standard deviations.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sims._kernels.compile import inline
from sims._kernels.lanes import (
    LANES,
    Lanes,
    aligned,
    bits_of,
    from_bits,
    load,
    nearest_integer,
    signed_value,
    sqrt,
    store,
)

NORMALS = 6  # numbers in one draw: two steps of x, y and angle
_BITS_OF_SQRT_HALF = 0x3F3504F3


def new_streams(rng: np.random.Generator, rows: int) -> np.ndarray:
    return aligned(rng.integers(2**32, size=(rows, 4, LANES), dtype=np.uint32), np.uint32)


def _fit(even: Callable[[np.ndarray], np.ndarray]) -> tuple[float, ...]:
    """An even function on [−½, ½] as a polynomial in its argument squared, highest power first."""
    series = Chebyshev.interpolate(lambda square: even(np.sqrt(square)), 5, [0, 0.25])
    return tuple(series.convert(kind=Polynomial).coef[::-1].astype(np.float32))


_COS = _fit(lambda turns: np.cos(2 * np.pi * turns))
_SIN_OVER_TURNS = _fit(lambda turns: 2 * np.pi * np.sinc(2 * turns))


@inline
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and the sine of the angle 2π turns, |turns| ≤ ½, to about 1e-6."""
    square = turns * turns
    cos = _COS[0] * square + _COS[1]
    sin = _SIN_OVER_TURNS[0] * square + _SIN_OVER_TURNS[1]
    for k in range(2, len(_COS)):
        cos, sin = cos * square + _COS[k], sin * square + _SIN_OVER_TURNS[k]
    return cos, sin * turns


@inline
def diffuse_angle(turns: Lanes, h: float, normal: Lanes) -> Lanes:
    """dθ = √2 dW over a time h, with θ in turns and wrapped to [−½, ½]."""
    turns = turns + math.sqrt(2 * h) / (2 * math.pi) * normal
    return turns - nearest_integer(turns)


@inline
def minus_twice_log(bits: Lanes) -> Lanes:
    """−2 ln u for the float u = 2^e m with these bits. With m near 1, ln m = 2 artanh((m − 1) / (m
    + 1))."""
    exponent = (bits - _BITS_OF_SQRT_HALF) & 0xFF800000
    m = from_bits(bits - exponent)
    s = (1 - m) / (1 + m)
    s2 = s * s
    series = 4 + s2 * (4 / 3 + s2 * (4 / 5 + s2 * (4 / 7)))
    return s * series - signed_value(exponent) * (2 * math.log(2) / 2**23)


@inline
def _next_word(state: tuple[Lanes, ...]) -> tuple[Lanes, tuple[Lanes, ...]]:
    a, b, c, d = state
    ac, bd = a ^ c, b ^ d
    return a + d, (a ^ bd, b ^ ac, ac ^ (b << 9), (bd << 11) | (bd >> 21))


@inline
def _draw_words(streams: np.ndarray, words: np.ndarray, count: int) -> None:
    for i in range(len(streams)):
        state = load(streams, i, 0), load(streams, i, 1), load(streams, i, 2), load(streams, i, 3)
        for k in range(count):
            word, state = _next_word(state)
            store(words, i, k, from_bits(word))
        for k in range(4):
            store(streams, i, k, state[k])


@inline
def draw_uniform(streams: np.ndarray, uniforms: np.ndarray, count: int) -> None:
    """Fill the first `count` fields of each row from its stream, with numbers in [0, 1]."""
    _draw_words(streams, uniforms, count)
    for i in range(len(streams)):
        for k in range(count):
            store(uniforms, i, k, signed_value(bits_of(load(uniforms, i, k)) >> 1) * 2.0**-31)


@inline
def draw(streams: np.ndarray, normals: np.ndarray, count: int) -> None:
    """The same with Gaussian numbers, of which there must be an even `count`."""
    _draw_words(streams, normals, count)
    # Short loops of their own let the CPU overlap the long chains of dependent instructions.
    for i in range(len(streams)):
        for k in range(0, count, 2):
            odd = signed_value(bits_of(load(normals, i, k)) >> 1 | 1)
            store(normals, i, k, minus_twice_log(bits_of(odd) - (31 << 23)))  # of odd / 2³¹
    for i in range(len(streams)):
        for k in range(0, count, 2):
            radius = sqrt(load(normals, i, k))
            cos, sin = cos_sin(signed_value(bits_of(load(normals, i, k + 1))) * 2.0**-32)
            store(normals, i, k, radius * cos)
            store(normals, i, k + 1, radius * sin)
