"""Members' terms on a noisy model, and their gradients for every entry of a point.

They come from the model, or else from differences: each stretch of one control moves up and down,
on shared noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ga_mpi._config import Objective
from ga_mpi._scoring import Scores
from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.mutations import JUMP, cosine
from ga_mpi._search.memetic.population import Member
from ga_mpi._search.memetic.weights import Whitening

_CLIPPED = 0.1  # the share of a nudge that a bound may cut off
_SOFT_EDGE = 0.3  # of a stretch, as a share of its length
_NUDGES = 0.03, 0.1  # in spans; with less, the few trajectories that part ways drown a difference
_NARROWEST = 0.3  # smoothing, in slices
_RESPONSE_MEMORY, _RESPONSE_SMOOTHING = 0.85, 0.7  # the second in units of the gradients' own


class Estimate(NamedTuple):
    terms: np.ndarray  # (members, terms)
    gradients: np.ndarray  # (members, terms, entries)
    whitenings: tuple[Whitening, ...] = ()  # of each member's network


def _weighted_ranks(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The ranks of each column's entries, in a random order in which the heavier tend to come
    first."""
    return np.argsort(np.argsort(rng.exponential(size=weights.shape) / weights, axis=0), axis=0)


def stretches(
    encoding: Encoding, point: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """About `count` masks that add up to 1. Cuts favour jumps, bounds and the ends.

    Their edges are soft, since a nudge with sharp ones costs work and adds noise.
    """
    slices = encoding.shape[0]
    levels = encoding.clip(point)[encoding.of_table].reshape(slices, -1)
    on_bounds = encoding.on_bounds(point)[encoding.of_table].reshape(slices, -1)
    weights = np.abs(np.diff(levels, axis=0)) + 0.3 * np.diff(on_bounds, axis=0)
    weights += (0.1 + 0.5 * weights.sum(axis=0)) / slices
    weights[:1] *= 3
    weights[-1:] *= 3
    moving = (encoding.upper > encoding.lower)[: levels.shape[1]]
    cuts = _weighted_ranks(weights, rng) < max(count // max(moving.sum(), 1) - 1, 1)
    begins = np.vstack([moving, cuts & moving])
    numbers = np.cumsum(begins.T).reshape(-1, slices).T * moving
    masks = encoding.with_table(0 * point, numbers) == np.arange(1, numbers.max() + 1)[:, None]
    length = slices * moving.sum() / max(len(masks), 1)
    return smoothed(encoding, point, masks.astype(float), _SOFT_EDGE * length)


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


def by_differences(terms: np.ndarray, rows: list[np.ndarray], masks: list[np.ndarray]) -> Estimate:
    """The mean gradient on each mask. `terms` are those of all members' `nudged` rows."""
    ends = np.cumsum([len(points) for points in rows])
    own_terms = np.split(terms, ends[:-1], axis=1)
    gradients = [
        _derivatives(points, own) @ mask
        for points, own, mask in zip(rows, own_terms, masks, strict=True)
    ]
    return Estimate(np.array([own[:, 0] for own in own_terms]), np.array(gradients))


def _remember_response(member: Member, response: np.ndarray) -> None:
    width = _RESPONSE_SMOOTHING * member.smoothing
    response = gaussian_filter1d(response, width, axis=0, mode="nearest")
    remembered = member.response if member.response.size else 0
    member.response = _RESPONSE_MEMORY * remembered + (1 - _RESPONSE_MEMORY) * response


def from_model(
    encoding: Encoding, objective: Objective, members: list[Member], scores: Scores
) -> Estimate:
    """The gradient of the goal from those of the observables, by the chain rule."""
    terms, gradients, whitenings = [], [], []
    for k, member in enumerate(members):
        means = {name: each[k] for name, each in scores.means.items()}
        by_point = {name: np.zeros_like(member.point) for name in means}
        for name, by_controls in scores.gradients.items():
            encoding.table(by_point[name])[..., 0] = by_controls[k] * encoding.span
        if encoding.weights:
            found = {name: array[k] for name, array in scores.network.items()}
            weights = member.point[encoding.of_weights]
            whitenings.append(encoding.weights.whitening(weights, found))
            by_weights = encoding.weights.gradients(weights, found)
            for name, gradient in zip(scores.gradients, by_weights, strict=True):
                by_point[name][encoding.of_weights] = gradient
        else:
            _remember_response(member, scores.response[k])
        scales = {name: np.abs(each).sum() for name, each in by_point.items()}
        own_terms, partials = objective.partial_derivatives(means, scales)
        terms.append(own_terms)
        gradients.append(partials @ np.array([*by_point.values()]))
    return Estimate(
        np.array(terms), np.nan_to_num(gradients, posinf=0, neginf=0), tuple(whitenings)
    )


def smoothed(encoding: Encoding, point: np.ndarray, rows: np.ndarray, width: float) -> np.ndarray:
    """Rows shaped like the point, spread over so many slices: s solves s − width² s″ = row.

    Nothing spreads across a jump of the point, and little onto a bound.
    """
    slices = encoding.shape[0]
    on_bounds = encoding.on_bounds(point)[encoding.of_table].reshape(slices, -1)
    jumps = np.abs(np.diff(encoding.table(encoding.clip(point))[..., 0], axis=0))
    links = width**2 * np.exp(-((jumps.max(axis=1, keepdims=True) / JUMP) ** 2))
    links = links * np.where(np.diff(on_bounds, axis=0), 0.1, 1)
    links = np.pad(links, [(1, 0), (0, 0)]).T.ravel()  # one control after the other
    by_control = rows[:, encoding.of_table].reshape(len(rows), slices, -1).T
    bands = np.array([-links, 1 + links + np.append(links[1:], 0)])[-len(links) :]
    smooth = solveh_banded(bands, by_control.reshape(len(links), -1)).reshape(by_control.shape)
    return np.column_stack([smooth.T.reshape(len(rows), -1), rows[:, encoding.of_table.stop :]])


def without_noise(
    encoding: Encoding, member: Member, gradients: np.ndarray, widest: float
) -> np.ndarray:
    """Smoothed along the time, so that their noise does not roughen the protocol.

    The smoothing narrows while the detail that it removes repeats from step to step.
    """
    smooth = smoothed(encoding, member.point, gradients, member.smoothing)
    detail = member.multipliers @ (gradients - smooth) * ~encoding.on_bounds(member.point)
    width = member.smoothing * np.exp(0.05 - cosine(detail, member.detail))
    member.smoothing = min(max(width, _NARROWEST), widest)
    member.detail += 0.2 * (detail - member.detail)
    return smooth
