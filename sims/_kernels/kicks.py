"""A crowd's noise. It has no state, so it costs no memory and follows a particle through any sort.

A random word is a hash of the particle's key and of two words that are drawn for the whole step
(a counter-based generator: Salmon, Moraes, Dror and Shaw, SC11, 2011). The hash has the constants
of Wellons's lowbias32, and the step's words come from SplitMix64 (Steele, Lea and Flood, 2014).

Crowds take very many small steps, so a kick only has a Gaussian's first five moments. That is all
that a step of second order can tell (Kloeden and Platen, 1992, section 14.2).
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from sims._kernels.compile import inline
from sims._kernels.lanes import Lanes, load, minimum, signed_value, store

KICKS_IN_A_WORD, _BITS = 3, 10
_HIGH_BITS = (2**_BITS - 1) << (32 - _BITS)
_HALF_A_LEVEL = 1 << (31 - _BITS)  # which makes the levels symmetric about 0
_MOST_WORDS = 64  # of a particle in one step


def new_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    """Random words of which no two are the same."""
    first, stride = rng.integers(2**32, size=2, dtype=np.uint32)
    return np.asarray(first + (stride | 1) * np.arange(count, dtype=np.uint32))


def _cubic() -> tuple[float, float]:
    """The a and b for which u (a + b u²) has variance 1 and fourth moment 3, if u takes evenly
    spaced levels between −1 and 1."""
    u = np.arange(1, 2**_BITS, 2) / 2**_BITS
    ratio = Polynomial([0, 1])  # a / b

    def moment(n: int) -> Polynomial:
        terms = [
            math.comb(n, k) * np.mean(u ** (n + 2 * k)) * ratio ** (n - k) for k in range(n + 1)
        ]
        return sum(terms, Polynomial([0]))

    roots = (moment(4) - 3 * moment(2) ** 2).roots()
    best = roots[np.isreal(roots)].real.max()
    size = math.sqrt(moment(2)(best))
    return best / size, 1 / size


_LINEAR, _CUBIC = _cubic()


@inline
def _split_mix(counter: np.uint64) -> np.uint64:
    z = counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _word(key: Lanes, clock: int, number: int) -> Lanes:
    salt = _split_mix(np.uint64(clock * _MOST_WORDS + number))
    word = key + salt
    word = (word ^ (word >> 16)) * 0x7FEB352D + (salt >> np.uint64(32))
    word = (word ^ (word >> 15)) * 0x846CA68B
    return word ^ (word >> 16)


@inline
def _kick(word: Lanes, place: int) -> Lanes:
    u = signed_value((word << (_BITS * place)) & _HIGH_BITS | _HALF_A_LEVEL)
    return u * (_LINEAR * 2.0**-31 + _CUBIC * 2.0**-93 * (u * u))


@inline
def _uniform(word: Lanes) -> Lanes:
    return signed_value(word >> 1) * 2.0**-31


@inline
def draw_kicks(
    keys: np.ndarray, rows: range, clock: int, counts: tuple[int, int], noise: np.ndarray
) -> None:
    """Fill `noise` for these rows, with so many kicks and then so many numbers in [0, 1]."""
    kicks, uniforms = counts
    for i in rows:
        key = load(keys, i, 0)
        for k in range(kicks):
            word = _word(key, clock, k // KICKS_IN_A_WORD)
            store(noise, i - rows.start, k, _kick(word, k % KICKS_IN_A_WORD))
        for k in range(kicks, kicks + uniforms):
            store(noise, i - rows.start, k, _uniform(_word(key, clock, k)))


@inline
def join_kicks(
    keys: np.ndarray, rows: range, clock: int, counts: tuple[int, int], noise: np.ndarray
) -> None:
    """Add a second half step's noise, so that a whole step follows the path of the two halves."""
    kicks, uniforms = counts
    for i in rows:
        key = load(keys, i, 0)
        row = i - rows.start
        for k in range(kicks):
            second = _kick(_word(key, clock, k // KICKS_IN_A_WORD), k % KICKS_IN_A_WORD)
            store(noise, row, k, (load(noise, row, k) + second) * math.sqrt(0.5))
        for k in range(kicks, kicks + uniforms):  # a flip in either half is one in the whole
            least = minimum(load(noise, row, k), _uniform(_word(key, clock, k)))
            store(noise, row, k, least * (2 - least))
