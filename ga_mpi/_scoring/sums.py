"""Sums over trajectories: how those of several groups are joined, and regressions on them."""

import numpy as np

from ga_mpi._ground import Sums

_RIDGE = 1e-9  # since some regressors may be alike, or 0


def moments(samples: np.ndarray) -> np.ndarray:
    """(…, protocols, count) → (protocols, sum and sum of squares, …)"""
    samples = np.ascontiguousarray(samples, float)
    return np.moveaxis(np.array([samples.sum(axis=-1), (samples**2).sum(axis=-1)]), -1, 0)


def sum_and_scatter(samples: np.ndarray) -> np.ndarray:
    """(observables, protocols, count) → (protocols, 2, observables). A plain sum of squares
    would lose the scatter of values that lie far from zero."""
    samples = np.ascontiguousarray(samples, float)
    sums = samples.sum(axis=-1)
    scatter = np.square(samples - sums[..., None] / samples.shape[-1]).sum(axis=-1)
    return np.moveaxis(np.array([sums, scatter]), -1, 0)


def merged(pieces: Sums) -> Sums:
    """The sums of several groups of trajectories, which are the first axis, as those of one.

    Scatters are joined as by Chan, Golub and LeVeque (Am. Stat. 37, 242, 1983).
    """
    with np.errstate(all="ignore"):
        total = {name: array.sum(axis=0) for name, array in pieces.items()}
        counts, sums = pieces["count"][..., None], pieces["observables"][..., 0, :]
        offsets = sums / counts - total["observables"][..., 0, :] / total["count"][..., None]
        total["observables"][..., 1, :] += np.cumsum(counts * offsets**2, axis=0)[-1]
    return total


def least_squares(gram: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """Solves the normal equations in the last two axes, with each regressor in its own units."""
    squares = np.diagonal(gram, axis1=-2, axis2=-1)[..., None]
    size = np.sqrt(np.where(squares > 0, squares, 1))
    correlations = gram / size / size.mT + _RIDGE * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(correlations, right_side / size) / size)
