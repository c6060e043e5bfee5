"""The master equation dp/dt = A p for rates that are constant in pieces, and its adjoint.

Move m takes state i to targets[m, i] at rates[piece, m, i]. A step h is Alexander's L-stable one of
second order (SIAM J. Numer. Anal. 14, 1006, 1977). With γ = 1 − 1/√2:

    (1 − γhA) y = p,     (1 − γhA) p′ = p + (1 − γ)/γ (y − p),     ∫ p dt = h ((1 − γ) y + γ p′)

So p′ − p = A ∫ p dt exactly, which keeps the first law.
"""

from typing import NamedTuple

import numpy as np

from sims._kernels.compile import inline, kernel

_GAMMA = 1 - 0.5**0.5
_AHEAD = (1 - _GAMMA) / _GAMMA
_MOST_SWEEPS, _SOLVED = 100_000, 1e-13


class Chain(NamedTuple):
    targets: np.ndarray  # (moves, states)
    rates: np.ndarray  # (pieces, moves, states)
    lengths: np.ndarray  # (pieces,)
    steps: np.ndarray  # (pieces,)
    reach: int  # of a move, in states. With 0, all moves are flips, and a solve iterates


class Course(NamedTuple):
    edges: np.ndarray  # (pieces + 1, states): p where each piece begins, and at the end
    integrals: np.ndarray  # (pieces, states): ∫ p dt
    stages: np.ndarray  # (steps, 2, states): y and p′


@inline
def _factor(targets: np.ndarray, rates: np.ndarray, leak: float, band: np.ndarray) -> None:
    """leak − A = LU, with entry (i, j) in band[j, reach + i − j] and the pivots inverted.

    Nothing is subtracted, so no barrier is too high (Grassmann, Taksar and Heyman, 1985).
    """
    states = len(band)
    reach = band.shape[1] // 2
    band[:] = 0
    for m in range(len(targets)):
        for j in range(states):
            band[j, reach + targets[m, j] - j if reach else 0] += rates[m, j]
    if not reach:
        for j in range(states):
            band[j, 0] = 1 / (leak + band[j, 0])
        return
    leaks = np.full(states, leak)
    for j in range(states):
        below = min(reach, states - 1 - j)
        pivot = leaks[j]
        for i in range(1, below + 1):
            pivot += band[j, reach + i]
        band[j, reach] = 1 / pivot
        for k in range(1, below + 1):
            share = band[j + k, reach - k] * band[j, reach]
            if share:
                leaks[j + k] += share * leaks[j]
                for i in range(1, below + 1):
                    band[j + k, reach - k + i] += share * band[j, reach + i]


@inline
def _iterate(
    targets: np.ndarray, rates: np.ndarray, band: np.ndarray, y: np.ndarray, transposed: bool
) -> None:
    """Gauss and Seidel's sweeps, for many flips. A flip is its own reverse."""
    given = y.copy()
    y *= band[:, 0]
    for _ in range(_MOST_SWEEPS):
        change = size = 0.0
        for j in range(len(y)):
            total = given[j]
            for m in range(len(targets)):
                other = targets[m, j]
                total += rates[m, j if transposed else other] * y[other]
            change += abs(total * band[j, 0] - y[j])
            y[j] = total * band[j, 0]
            size += abs(y[j])
        if not change > _SOLVED * size:
            return
    y[:] = np.nan


@inline
def _solve(targets: np.ndarray, rates: np.ndarray, band: np.ndarray, y: np.ndarray) -> None:
    """y becomes (leak − A)⁻¹ y."""
    states = len(band)
    reach = band.shape[1] // 2
    if not reach:
        _iterate(targets, rates, band, y, False)
        return
    for j in range(states):
        share = y[j] * band[j, reach]
        for i in range(1, min(reach, states - 1 - j) + 1):
            y[j + i] += band[j, reach + i] * share
    for j in range(states - 1, -1, -1):
        y[j] *= band[j, reach]
        for i in range(1, min(reach, j) + 1):
            y[j - i] += band[j, reach - i] * y[j]


@inline
def _solve_transposed(
    targets: np.ndarray, rates: np.ndarray, band: np.ndarray, y: np.ndarray
) -> None:
    states = len(band)
    reach = band.shape[1] // 2
    if not reach:
        _iterate(targets, rates, band, y, True)
        return
    for j in range(states):
        total = y[j]
        for i in range(1, min(reach, j) + 1):
            total += band[j, reach - i] * y[j - i]
        y[j] = total * band[j, reach]
    for j in range(states - 1, -1, -1):
        total = 0.0
        for i in range(1, min(reach, states - 1 - j) + 1):
            total += band[j, reach + i] * y[j + i]
        y[j] += total * band[j, reach]


@kernel
def _forward(
    chain: Chain, first: np.ndarray, sources: np.ndarray, band: np.ndarray, course: Course
) -> None:
    p = first.copy()
    done = 0
    for piece in range(len(chain.lengths)):
        rates, integral = chain.rates[piece], course.integrals[piece]
        for i in range(len(p)):
            course.edges[piece, i] = p[i]
            p[i] += sources[piece, i]
        if not chain.steps[piece]:
            continue
        h = chain.lengths[piece] / chain.steps[piece]
        leak = 1 / (_GAMMA * h)
        _factor(chain.targets, rates, leak, band)
        for _ in range(chain.steps[piece]):
            for stage in range(2):
                y, earlier = course.stages[done, stage], course.stages[done, 0]
                for i in range(len(p)):
                    y[i] = leak * (p[i] + _AHEAD * (earlier[i] - p[i]) if stage else p[i])
                _solve(chain.targets, rates, band, y)
            for i in range(len(p)):
                p[i] = course.stages[done, 1, i]
                integral[i] += h * ((1 - _GAMMA) * course.stages[done, 0, i] + _GAMMA * p[i])
            done += 1
    for i in range(len(p)):
        course.edges[-1, i] = p[i]


class Sensitivity(NamedTuple):
    """The derivatives of one number."""

    sources: np.ndarray  # (pieces + 1, states); the first also serves the starting distribution
    rates: np.ndarray
    lengths: np.ndarray


@kernel
def _backward(
    chain: Chain,
    stages: np.ndarray,
    of_edges: np.ndarray,
    of_integrals: np.ndarray,
    band: np.ndarray,
    found: Sensitivity,
) -> None:
    """`_forward`, differentiated in reverse. `weight` is the derivative for p."""
    weight = of_edges[-1].copy()
    left = len(stages)
    z = np.empty_like(weight)
    targets = chain.targets
    for piece in range(len(chain.lengths) - 1, -1, -1):
        rates, steps, during = chain.rates[piece], chain.steps[piece], of_integrals[piece]
        h = chain.lengths[piece] / max(steps, 1)
        leak, by_length = 1 / (_GAMMA * h), 0.0
        if steps:
            _factor(targets, rates, leak, band)
        for _ in range(steps):
            left -= 1
            for stage in range(1, -1, -1):
                y, share = stages[left, stage], _GAMMA if stage else 1 - _GAMMA
                for i in range(len(z)):
                    z[i] = (weight[i] if stage else _AHEAD * z[i]) + h * share * during[i]
                    by_length += share * during[i] * y[i] / steps
                _solve_transposed(targets, rates, band, z)
                for m in range(len(targets)):
                    for i in range(len(z)):
                        by_rate = y[i] * (z[targets[m, i]] - z[i])
                        found.rates[piece, m, i] += by_rate
                        by_length += by_rate * rates[m, i] / chain.lengths[piece]
                for i in range(len(z)):
                    z[i] *= leak
                    weight[i] = (1 - _AHEAD) * z[i] if stage else weight[i] + z[i]
        found.lengths[piece] = by_length
        for i in range(len(z)):
            found.sources[piece, i] = weight[i]
            weight[i] += of_edges[piece, i]


def _band_for(chain: Chain) -> np.ndarray:
    return np.empty((chain.targets.shape[1], 2 * chain.reach + 1))


def forward(chain: Chain, first: np.ndarray, sources: np.ndarray | None = None) -> Course:
    """Any `sources` (pieces + 1, states) are added to p just after each edge."""
    pieces = len(chain.lengths)
    states = len(first)
    edges = np.empty((pieces + 1, states))
    stages = np.empty((chain.steps.sum(), 2, states))
    course = Course(edges, np.zeros((pieces, states)), stages)
    sources = np.zeros_like(edges) if sources is None else sources
    _forward(chain, first, sources, _band_for(chain), course)
    return course


def backward(
    chain: Chain, course: Course, of_edges: np.ndarray, of_integrals: np.ndarray
) -> Sensitivity:
    """The derivatives of the number Σ of_edges · course.edges + Σ of_integrals ·
    course.integrals."""
    found = Sensitivity(*map(np.zeros_like, (of_edges, chain.rates, chain.lengths)))
    _backward(chain, course.stages, of_edges, of_integrals, _band_for(chain), found)
    return found


def steady_state(targets: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """One step so long that nothing of the start is left."""
    states = targets.shape[1]
    reach = int(np.abs(targets - np.arange(states)).max())
    forever = np.array([1e100 / (rates.max() or 1)])
    chain = Chain(targets, np.ascontiguousarray(rates[None]), forever, np.ones(1, np.int64), reach)
    p = forward(chain, np.full(states, 1 / states)).stages[0, 0]
    return np.asarray(p / p.sum())
