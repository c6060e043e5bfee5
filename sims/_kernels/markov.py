"""The master equation dp/dt = A p for rates that are constant in pieces, and its adjoint.

Move m takes state i to targets[m, i] at rates[piece, m, i]. A step h is Alexander's L-stable one of
second order (SIAM J. Numer. Anal. 14, 1006, 1977). With γ = 1 − 1/√2:

    (1 − γhA) y = p,     (1 − γhA) p′ = p + (1 − γ)/γ (y − p),     ∫ p dt = h ((1 − γ) y + γ p′)

So p′ − p = A ∫ p dt exactly, which keeps the first law.

No step of second order keeps p positive for every h (Bolley and Crouzeix, 1978). This one
overshoots a mode that is much faster than 1/h by up to a fifth. So a piece should have an even
number n of steps, which leave at most 5⁻ⁿ of any such mode, and with its own sign.
"""

from typing import Any, NamedTuple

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


class _Room(NamedTuple):
    """Arrays (states,) for a kernel to work in. Making them in it would double its compile time."""

    pivots: np.ndarray  # inverted
    leaks: np.ndarray
    p: np.ndarray  # or in reverse, the derivative for it
    z: np.ndarray


@inline
def _factor(
    targets: np.ndarray, rates: np.ndarray, leak: float, band: np.ndarray | None, room: _Room
) -> None:
    """leak − A = LU, with entry (i, j) in band[j, reach + i − j]. Without a band, just the pivots.

    Nothing is subtracted, so no barrier is too high (Grassmann, Taksar and Heyman, 1985).
    """
    pivots, leaks = room.pivots, room.leaks
    states = len(pivots)
    if band is None:
        for j in range(states):
            escape = 0.0
            for m in range(len(targets)):
                escape += rates[m, j]
            pivots[j] = 1 / (leak + escape)
        return
    reach = band.shape[1] // 2
    for j in range(states):
        leaks[j] = leak
        for i in range(band.shape[1]):
            band[j, i] = 0
        for m in range(len(targets)):
            band[j, reach + targets[m, j] - j] += rates[m, j]
    for j in range(states):
        below = min(reach, states - 1 - j)
        pivot = leaks[j]
        for i in range(1, below + 1):
            pivot += band[j, reach + i]
        pivots[j] = 1 / pivot
        for k in range(1, below + 1):
            share = band[j + k, reach - k] * pivots[j]
            if share:
                leaks[j + k] += share * leaks[j]
                for i in range(1, below + 1):
                    band[j + k, reach - k + i] += share * band[j, reach + i]


@inline
def _iterate(
    targets: np.ndarray,
    rates: np.ndarray,
    pivots: np.ndarray,
    given: np.ndarray,
    y: np.ndarray,
    transposed: bool,
) -> None:
    """Gauss and Seidel's sweeps, for many flips. A flip is its own reverse."""
    for j in range(len(y)):
        given[j] = y[j]
        y[j] *= pivots[j]
    for _ in range(_MOST_SWEEPS):
        change = size = 0.0
        for j in range(len(y)):
            total = given[j]
            for m in range(len(targets)):
                other = targets[m, j]
                total += rates[m, j if transposed else other] * y[other]
            change += abs(total * pivots[j] - y[j])
            y[j] = total * pivots[j]
            size += abs(y[j])
        if not change > _SOLVED * size:
            return
    y[:] = np.nan


@inline
def _solve_on_line(band: np.ndarray, pivots: np.ndarray, y: np.ndarray, transposed: Any) -> None:
    """Thomas's algorithm, for a reach of 1. It is three times as fast as the loops for any band,
    since the last value stays in a register."""
    last = y[0]
    for j in range(1, len(y)):
        from_before = band[j, 0] if transposed else band[j - 1, 2]
        last = y[j] + from_before * pivots[j - 1] * last
        y[j] = last
    last *= pivots[-1]
    y[-1] = last
    for j in range(len(y) - 2, -1, -1):
        from_after = band[j, 2] if transposed else band[j + 1, 0]
        last = y[j] * pivots[j] + from_after * pivots[j] * last
        y[j] = last


@inline
def _solve(band: np.ndarray, pivots: np.ndarray, y: np.ndarray) -> None:
    """y becomes (leak − A)⁻¹ y."""
    states = len(band)
    reach = band.shape[1] // 2
    if reach == 1:
        _solve_on_line(band, pivots, y, np.bool_(False))
        return
    for j in range(states):
        share = y[j] * pivots[j]
        for i in range(1, min(reach, states - 1 - j) + 1):
            y[j + i] += band[j, reach + i] * share
    for j in range(states - 1, -1, -1):
        y[j] *= pivots[j]
        for i in range(1, min(reach, j) + 1):
            y[j - i] += band[j, reach - i] * y[j]


@inline
def _solve_transposed(band: np.ndarray, pivots: np.ndarray, y: np.ndarray) -> None:
    states = len(band)
    reach = band.shape[1] // 2
    if reach == 1:
        _solve_on_line(band, pivots, y, np.bool_(True))
        return
    for j in range(states):
        total = y[j]
        for i in range(1, min(reach, j) + 1):
            total += band[j, reach - i] * y[j - i]
        y[j] = total * pivots[j]
    for j in range(states - 1, -1, -1):
        total = 0.0
        for i in range(1, min(reach, states - 1 - j) + 1):
            total += band[j, reach + i] * y[j + i]
        y[j] += total * pivots[j]


@inline
def _make_positive(p: np.ndarray) -> None:
    """Where a steep front has passed, a little may still be negative."""
    total = positive = 0.0
    for i in range(len(p)):
        total += p[i]
        positive += max(p[i], 0)
    if positive > 0:
        for i in range(len(p)):
            p[i] = max(p[i], 0) * (total / positive)


@kernel
def _forward(
    chain: Chain,
    sources: np.ndarray,
    is_probability: bool,
    band: np.ndarray | None,
    given: np.ndarray | None,
    room: _Room,
    course: Course,
) -> None:
    p, stages = room.p, course.stages
    done = 0
    for piece in range(len(chain.lengths)):
        rates, steps = chain.rates[piece], chain.steps[piece]
        for i in range(len(p)):
            course.edges[piece, i] = p[i]
            p[i] += sources[piece, i]
        if not steps:
            continue
        h = chain.lengths[piece] / steps
        leak = 1 / (_GAMMA * h)
        _factor(chain.targets, rates, leak, band, room)
        for _ in range(steps):
            for stage in range(2):
                y = stages[done, stage]
                for i in range(len(p)):
                    y[i] = leak * (p[i] + _AHEAD * (stages[done, 0, i] - p[i]) if stage else p[i])
                if band is not None:
                    _solve(band, room.pivots, y)
                if given is not None:
                    _iterate(chain.targets, rates, room.pivots, given, y, False)
            for i in range(len(p)):
                p[i] = stages[done, 1, i]
                mean = (1 - _GAMMA) * stages[done, 0, i] + _GAMMA * p[i]
                course.integrals[piece, i] += h * mean
            done += 1
        if is_probability:
            _make_positive(p)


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
    band: np.ndarray | None,
    given: np.ndarray | None,
    room: _Room,
    found: Sensitivity,
) -> None:
    """`_forward`, differentiated in reverse. `weight` is the derivative for p."""
    weight, z = room.p, room.z
    left = len(stages)
    targets = chain.targets
    for piece in range(len(chain.lengths) - 1, -1, -1):
        rates, steps, during = chain.rates[piece], chain.steps[piece], of_integrals[piece]
        h = chain.lengths[piece] / (steps or 1)
        leak, by_length = 1 / (_GAMMA * h), 0.0
        if steps:
            _factor(targets, rates, leak, band, room)
        for _ in range(steps):
            left -= 1
            for stage in range(1, -1, -1):
                y, share = stages[left, stage], _GAMMA if stage else 1 - _GAMMA
                for i in range(len(z)):
                    z[i] = (weight[i] if stage else _AHEAD * z[i]) + h * share * during[i]
                    by_length += share * during[i] * y[i] / steps
                if band is not None:
                    _solve_transposed(band, room.pivots, z)
                if given is not None:
                    _iterate(targets, rates, room.pivots, given, z, True)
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


def _solver_arrays(chain: Chain) -> tuple[np.ndarray | None, np.ndarray | None]:
    """A band to factor, or else the right side of an iteration. numba does not compile the solver
    whose array is None."""
    states = chain.targets.shape[1]
    if chain.reach:
        return np.empty((states, 2 * chain.reach + 1)), None
    return None, np.empty(states)


def _room_with(p: np.ndarray) -> _Room:
    return _Room(*np.tile(p.astype(float), (len(_Room._fields), 1)))


def forward(chain: Chain, first: np.ndarray, sources: np.ndarray | None = None) -> Course:
    """Any `sources` (pieces + 1, states) are added to p just after each edge. Without them, p is a
    probability, and is kept positive."""
    pieces = len(chain.lengths)
    states = len(first)
    edges = np.empty((pieces + 1, states))
    stages = np.empty((chain.steps.sum(), 2, states))
    course = Course(edges, np.zeros((pieces, states)), stages)
    is_probability = sources is None
    sources = np.zeros_like(edges) if sources is None else sources
    room = _room_with(first)
    _forward(chain, sources, is_probability, *_solver_arrays(chain), room, course)
    edges[-1] = room.p
    return course


def backward(
    chain: Chain, course: Course, of_edges: np.ndarray, of_integrals: np.ndarray
) -> Sensitivity:
    """The derivatives of the number Σ of_edges · course.edges + Σ of_integrals ·
    course.integrals."""
    found = Sensitivity(*map(np.zeros_like, (of_edges, chain.rates, chain.lengths)))
    room = _room_with(of_edges[-1])
    _backward(chain, course.stages, of_edges, of_integrals, *_solver_arrays(chain), room, found)
    return found


def steady_state(targets: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """One step so long that nothing of the start is left."""
    states = targets.shape[1]
    reach = int(np.abs(targets - np.arange(states)).max())
    forever = np.array([1e100 / (rates.max() or 1)])
    chain = Chain(targets, np.ascontiguousarray(rates[None]), forever, np.ones(1, np.int64), reach)
    p = forward(chain, np.full(states, 1 / states)).stages[0, 0]
    return np.asarray(p / p.sum())
