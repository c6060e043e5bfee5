"""Gradients are smoothed along the time, so that their noise does not roughen the protocol."""

import numpy as np
from scipy.linalg import solveh_banded

from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.mutations import JUMP, cosine
from ga_mpi._search.memetic.population import Member

_NARROWEST = 0.3  # width, in slices
_ONTO_A_BOUND = 0.1  # the share that spreads there
_WIDENING = 0.05  # in each step, unless the detail repeats
_DETAIL_MEMORY = 0.8
_LOG_WIDTHS = np.log([0.007, 0.05])  # of a smoothed mutant, as shares of the duration


def _smoothed(encoding: Encoding, point: np.ndarray, rows: np.ndarray, width: float) -> np.ndarray:
    """Rows shaped like the point, spread over so many slices: s solves s − width² s″ = row.

    Nothing spreads across a jump of the point, and little onto a bound.
    """
    slices = encoding.shape[0]
    on_bounds = encoding.on_bounds(point)[encoding.of_table].reshape(slices, -1)
    jumps = np.abs(np.diff(encoding.table(encoding.clip(point))[..., 0], axis=0))
    links = width**2 * np.exp(-((jumps.max(axis=1, keepdims=True) / JUMP) ** 2))
    links = links * np.where(np.diff(on_bounds, axis=0), _ONTO_A_BOUND, 1)
    links = np.vstack([np.zeros(links.shape[1]), links]).T.ravel()  # one control after the other
    by_control = rows[:, encoding.of_table].reshape(len(rows), slices, -1).T
    bands = np.array([-links, 1 + links + np.append(links[1:], 0)])[-len(links) :]
    smooth = solveh_banded(bands, by_control.reshape(len(links), -1)).reshape(by_control.shape)
    return np.column_stack([smooth.T.reshape(len(rows), -1), rows[:, encoding.of_table.stop :]])


def without_noise(
    encoding: Encoding, member: Member, gradients: np.ndarray, widest: float
) -> np.ndarray:
    """The smoothing narrows while the detail that it removes repeats from step to step."""
    smooth = _smoothed(encoding, member.point, gradients, member.smoothing)
    detail = member.multipliers @ (gradients - smooth) * ~encoding.on_bounds(member.point)
    width = member.smoothing * np.exp(_WIDENING - cosine(detail, member.detail))
    member.smoothing = min(max(width, _NARROWEST), widest)
    member.detail += (1 - _DETAIL_MEMORY) * (detail - member.detail)
    return smooth


def smoothed_mutant(
    encoding: Encoding, point: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gradients leave their noise in every slice, and that roughness costs work. Only the change
    from the starting protocol is smoothed, so that a ramp keeps its ends."""
    change = encoding.clip(point) - start
    width = encoding.shape[0] * np.exp(rng.uniform(*_LOG_WIDTHS))
    return encoding.clip(start + _smoothed(encoding, point, change[None], width)[0])
