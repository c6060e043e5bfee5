"""The distribution to which a cycle returns."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sims._equations.master.pieces import Path
from sims._kernels.markov import Chain, forward, steady_state

_MOST_PERIODS = 120  # that one method may take
_RESIDUAL = 1e-11  # at which GMRES stops
_CLOSED = 1e-8  # the error of the distribution, summed over the states
_TINY = 1e-300


def solved(
    operator: Callable[[np.ndarray], np.ndarray], given: np.ndarray, residual: float
) -> np.ndarray:
    """v with operator(v) = given, as far as GMRES gets."""
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import

    if not np.isfinite(operator(given)).all():
        return given * np.nan
    linear = LinearOperator((len(given),) * 2, operator, dtype=float)
    return np.asarray(gmres(linear, given, rtol=residual, restart=_MOST_PERIODS, maxiter=2)[0])


def periodic_state(path: Path) -> np.ndarray:
    """NaN if it is not found.

    Across a high barrier so little flows in a period that any share of the wells has a small
    residual. So GMRES only gives a guess. In the true cycle, the mean distribution is the steady
    state of the mean fluxes, which is found without subtraction. The ratio of the two corrects the
    guess, and tells its error (iterative aggregation: Takahashi, 1975).
    """
    grid = path.grid

    @lru_cache(maxsize=1)
    def chain_of(first: int, stop: int) -> Chain:
        pieces = slice(first, stop)
        rates = grid.moves(path.at_pieces(pieces)).rates
        return Chain(grid.targets, rates, path.lengths[pieces], path.steps[pieces], grid.reach)

    windows = [(each.start, each.stop) for each in path.windows(0, len(path.lengths))]

    def period(p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distribution at its end, ∫ p dt, and each move's ∫ rate p dt."""
        stays, fluxes = np.zeros(grid.size), np.zeros(grid.targets.shape)
        for window in windows:
            chain = chain_of(*window)
            course = forward(chain, p, np.zeros((len(chain.lengths) + 1, grid.size)))
            p = course.edges[-1]
            stays += course.integrals.sum(axis=0)
            fluxes += np.einsum("kmi,ki->mi", chain.rates, course.integrals)
        return p, stays, fluxes

    uniform = np.full(grid.size, 1 / grid.size)
    # The last term makes the probabilities add up to 1.
    p = solved(lambda p: p - period(p)[0] + uniform * p.sum(), uniform, _RESIDUAL)
    for _ in range(_MOST_PERIODS):
        last, stays, fluxes = map(np.abs, period(np.abs(p) + _TINY))
        stays += _TINY
        corrected = last * steady_state(grid.targets, fluxes / stays) / stays
        corrected /= corrected.sum()
        error, p = np.abs(corrected - p).sum(), corrected
        if not error > _CLOSED:
            return np.asarray(p)
    return p * np.nan
