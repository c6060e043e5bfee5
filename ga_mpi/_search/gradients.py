"""The terms of walkers on a noisy model, and their slopes for every entry of a point.

Slopes come from the model, or else from mutants that each move one stretch of one control, up and
down on shared noise.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ga_mpi._scoring import Purpose
from ga_mpi._search.effort import trajectories_for
from ga_mpi._search.landscape import Landscape
from sims import State

JUMP = 0.25  # a step of this size, in spans, is no part of a smooth curve
_NUDGES = 0.04, 0.2  # in spans; with less, the few trajectories that part ways drown a slope
_SLOPE_SHARE = 3  # a walker's trajectories for slopes, in those of a mutant


def cosine(a: np.ndarray, b: np.ndarray) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def edge_slopes(table: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """For moving each edge later by a slice: the mean slope on its sides, times the jump."""
    products = (slopes[1:] + slopes[:-1]) / 2 * (table[:-1] - table[1:])
    return products.sum(axis=tuple(range(1, products.ndim)))


def at_jumps(table: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The edges' slopes, and 0 where there is no jump."""
    return edges * (np.abs(np.diff(table[..., 0], axis=0)).max(axis=1) > JUMP)


def downhill(table: np.ndarray, edges: np.ndarray, by: int) -> np.ndarray:
    """The slices to play so that each jump moves by so many, against its edge's slope if any."""
    source = np.arange(len(table))
    for edge in np.flatnonzero(at_jumps(table, edges)):
        if edges[edge] < 0:
            source[edge + 1 : edge + 1 + by] = edge
        else:
            source[max(edge + 1 - by, 0) : edge + 1] = edge + 1
    return source


def _stretches(
    land: Landscape, point: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """About `count` masks that divide the table. Cuts favour jumps, bounds and the ends."""
    slices = land.shape[0]
    levels = land.clip(point)[:-1].reshape(slices, -1)
    pinned = land.pinned(point)[:-1].reshape(slices, -1)
    weights = np.abs(np.diff(levels, axis=0)) + 0.3 * np.diff(pinned, axis=0)
    weights += (0.1 + 0.5 * weights.sum(axis=0)) / slices
    weights[:1] *= 3
    weights[-1:] *= 3
    moving = (land.upper > land.lower)[: levels.shape[1]]
    places = np.argsort(np.argsort(rng.exponential(size=weights.shape) / weights, axis=0), axis=0)
    cuts = places < max(count // max(moving.sum(), 1) - 1, 1)
    begins = np.vstack([moving, cuts & moving])
    numbers = np.cumsum(begins.T).reshape(-1, slices).T * moving
    return np.append(numbers, 0) == np.arange(1, numbers.max() + 1)[:, None]


def _by_differences(
    land: Landscape, walkers: list[State], masks: list[np.ndarray], step: int, trajectories: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each walker's terms, and their mean slopes on its masks, which must not overlap."""
    broods = []
    for walker, mask in zip(walkers, masks, strict=True):
        point, nudge = land.clip(walker["point"]), np.clip(1.5 * walker["stride"], *_NUDGES)
        moves = mask * nudge[land.column]
        broods.append(land.clip(np.vstack([point, point + moves, point - moves])))
    batch = land.protocols(np.vstack(broods))
    scores = land.scorer.score(batch, Purpose.REFINE, step, trajectories)
    found = np.split(land.terms(scores.means), np.cumsum([*map(len, broods)])[:-1], axis=1)
    slopes = []
    for brood, terms, mask in zip(broods, found, masks, strict=True):
        up, down = np.split(brood[1:], 2)
        above, below = np.split(terms[:, 1:], 2, axis=1)
        with np.errstate(all="ignore"):
            along = (above - below) / (up - down).sum(axis=1)
        slopes.append(np.nan_to_num(along, posinf=0, neginf=0) @ mask)
    return np.array([terms[:, 0] for terms in found]), np.array(slopes)


def _from_model(
    land: Landscape, walkers: list[State], step: int, trajectories: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same for every slice, from the model's slopes of the observables, by the chain rule."""
    points = np.array([walker["point"] for walker in walkers])
    known = np.array([each["response"] for each in walkers]) if "response" in walkers[0] else None
    scores = land.scorer.slopes(land.protocols(points), step, trajectories, known)
    for walker, response in zip(walkers, scores.response, strict=True):
        smooth = gaussian_filter1d(response, 0.7 * float(walker["blur"]), axis=0, mode="nearest")
        walker["response"] = 0.85 * walker.get("response", 0) + 0.15 * smooth
    terms = land.terms(scores.means)
    slopes = np.zeros((len(points), len(terms), points.shape[1]))
    for name, per_unit in scores.slopes.items():
        per_span = (per_unit * land.span).reshape(len(points), -1)
        nudge = 1e-6 * (np.abs(scores.means[name]) + np.abs(per_span).sum(axis=1))
        nudged = land.terms(scores.means | {name: scores.means[name] + nudge})
        with np.errstate(all="ignore"):
            slopes[..., :-1] += ((nudged - terms) / nudge).T[..., None] * per_span[:, None]
    return terms.T, np.nan_to_num(slopes, posinf=0, neginf=0)


def smoothed(land: Landscape, point: np.ndarray, rows: np.ndarray, width: float) -> np.ndarray:
    """Rows shaped like the point, spread over so many slices, but not across a jump of the point
    and hardly onto a bound."""
    slices, pinned = land.shape[0], land.pinned(point)[:-1].reshape(land.shape[0], -1)
    jumps = np.abs(np.diff(land.table(land.clip(point))[..., 0], axis=0))
    links = width**2 * np.exp(-((jumps.max(axis=1, keepdims=True) / JUMP) ** 2))
    links = links * np.where(np.diff(pinned, axis=0), 0.1, 1)
    links = np.pad(links, [(1, 0), (0, 0)]).T.ravel()  # one control after the other
    by_control = rows[:, :-1].reshape(len(rows), slices, -1).T
    bands = np.array([-links, 1 + links + np.append(links[1:], 0)])[-len(links) :]
    smooth = solveh_banded(bands, by_control.reshape(len(links), -1)).reshape(by_control.shape)
    return np.column_stack([smooth.T.reshape(len(rows), -1), rows[:, -1]])


def _blurred(land: Landscape, walker: State, slopes: np.ndarray) -> np.ndarray:
    """Smoothed over the walker's `blur`, so that their noise does not roughen the protocol.

    The blur narrows while the detail that it removes repeats from step to step, and so is no noise.
    """
    smooth = smoothed(land, walker["point"], slopes, float(walker["blur"]))
    detail = walker["weights"] @ (slopes - smooth) * ~land.pinned(walker["point"])
    blur = walker["blur"] * np.exp(0.05 - cosine(detail, walker["detail"]))
    walker["blur"][...] = min(max(blur, 0.3), land.widest_blur)
    walker["detail"] += 0.2 * (detail - walker["detail"])
    return smooth


def terms_and_slopes(
    land: Landscape, walkers: list[State], step: int, effort: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(walkers, terms), (walkers, terms, entries), and the merit's slopes (walkers, edges)."""
    plan = land.plan
    duration = (land.column == land.column[-1])[None][: plan.space.timed]
    if plan.slopes:
        terms, slopes = _from_model(land, walkers, step, _SLOPE_SHARE * effort)
        if plan.space.timed:
            slopes += _by_differences(land, walkers, [duration] * len(walkers), step, effort)[1]
    else:
        finer = 2 ** int(rng.integers(3))  # more stretches, on fewer trajectories
        count, each = finer * plan.settings.population // 2, trajectories_for(plan, effort / finer)
        masks = [np.vstack([_stretches(land, w["point"], count, rng), duration]) for w in walkers]
        terms, slopes = _by_differences(land, walkers, masks, step, each)
        if plan.objective.limits and each < effort:  # the noise of an excess sets its margin
            batch = land.protocols(land.clip(np.array([w["point"] for w in walkers])))
            terms = land.terms(land.scorer.score(batch, Purpose.REFINE, step + 1, effort).means).T
    edges = []
    for walker, raw in zip(walkers, slopes, strict=True):
        levels = land.table(land.clip(walker["point"]))
        edges.append(edge_slopes(levels, land.table(walker["weights"] @ raw)))
        raw[:] = _blurred(land, walker, raw)
    return terms, slopes, np.array(edges)
