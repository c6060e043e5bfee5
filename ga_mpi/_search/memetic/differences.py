"""Gradients by differences: each stretch of one control moves up and down, on shared noise."""

import numpy as np

from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.population import Member

_CLIPPED = 0.1  # the share of a nudge that a bound may cut off
_NUDGES = 0.03, 0.1  # in spans; with less, the few trajectories that part ways drown a difference


def _weighted_ranks(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The ranks of each column's entries, in a random order in which the heavier tend to come
    first."""
    return np.argsort(np.argsort(rng.exponential(size=weights.shape) / weights, axis=0), axis=0)


def stretches(
    encoding: Encoding, point: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """About `count` masks that add up to 1. Cuts favour jumps, bounds and the ends."""
    slices = encoding.shape[0]
    levels = encoding.clip(point)[encoding.of_table].reshape(slices, -1)
    on_bounds = encoding.on_bounds(point)[encoding.of_table].reshape(slices, -1)
    weights = np.abs(np.diff(levels, axis=0)) + 0.3 * np.diff(on_bounds, axis=0)
    weights += (0.1 + 0.5 * weights.sum(axis=0)) / slices
    weights[:1] *= 3
    weights[-1:] *= 3
    moving = (encoding.upper > encoding.lower)[: levels.shape[1]]
    cuts = _weighted_ranks(weights, rng) < max(count // max(moving.sum(), 1) - 1, 1)
    varies = moving & ~encoding.space.is_constant.repeat(encoding.shape[2])
    begins = np.vstack([moving, cuts & varies])
    numbers = np.cumsum(begins.T).reshape(-1, slices).T * moving
    masks = encoding.with_table(0 * point, numbers) == np.arange(1, numbers.max() + 1)[:, None]
    return np.asarray(masks, float)


def nudged(encoding: Encoding, member: Member, masks: np.ndarray) -> np.ndarray:
    """The member's point, then each stretch moved one way, and then each moved the other way.

    A stretch that a bound would stop moves away from it instead, by one nudge and by two.
    """
    point = encoding.clip(member.point)
    moves = masks * np.clip(1.5 * member.step_sizes, *_NUDGES)[encoding.column]
    above = np.maximum(point + moves - encoding.upper, 0).sum(axis=1, keepdims=True)
    below = np.maximum(encoding.lower - point + moves, 0).sum(axis=1, keepdims=True)
    first = np.where(above > below, -moves, moves)
    stopped = above + below > _CLIPPED * moves.sum(axis=1, keepdims=True)
    second = np.where(stopped, 2 * first, -first)
    return encoding.clip(np.vstack([point, point + first, point + second]))


def _derivatives(points: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """(terms, masks): the slope at 0 of a parabola through the scores at 0, a and b.

    The slope of a line through two would hold the cost of the nudge itself, which is enough to
    keep a control on a bound for ever.
    """
    a, b = np.split((points[1:] - points[0]).sum(axis=1), 2)
    with np.errstate(all="ignore"):
        at_a, at_b = np.split(terms[:, 1:] - terms[:, :1], 2, axis=1)
        slopes = (b**2 * at_a - a**2 * at_b) / (a * b * (b - a))
        # At a saddle on a bound, as for an activity of 0, only the line shows the way down.
        is_concave = (a * b > 0) & (at_b[0] < at_a[0] * b / a)
        slopes[0] = np.where(is_concave, at_b[0] / b, slopes[0])
    return np.nan_to_num(slopes, posinf=0, neginf=0)


def by_differences(
    terms: np.ndarray, rows: list[np.ndarray], masks: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each member's terms and mean gradients on its masks, from the terms of all `nudged` rows."""
    ends = np.cumsum([len(points) for points in rows])
    own_terms = np.split(terms, ends[:-1], axis=1)
    gradients = [
        _derivatives(points, own) @ mask
        for points, own, mask in zip(rows, own_terms, masks, strict=True)
    ]
    return np.array([own[:, 0] for own in own_terms]), np.array(gradients)
