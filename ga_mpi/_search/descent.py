"""A walker: a point that moves downhill on noisy slopes, and finds its own stride."""

import numpy as np

from ga_mpi._config import Grades
from ga_mpi._search.gradients import at_jumps, cosine, downhill
from ga_mpi._search.landscape import Landscape
from sims import State

_STRIDE, _LONGEST_STRIDE = 0.1, 0.2  # in spans
_STAKE = 0.1  # of the objective, for each span of stride, that sliding the jumps may risk
_MOMENTUM, _MEMORY = 0.5, 0.9  # of the slopes and of their squares


def new_walker(land: Landscape, point: np.ndarray) -> State:
    terms, size = 1 + len(land.plan.objective.limits), len(point)
    return {
        "point": land.clip(point, room=_STRIDE),
        "best": point,  # as of the last verdict
        "mean": np.zeros(size),  # of this round's later points
        "age": np.zeros(()),
        "stride": np.full(land.column[-1] + 1, _STRIDE),  # for each column
        "longest": np.array(_LONGEST_STRIDE),
        "slopes": np.zeros((terms, size)),  # running means of them and of their squares
        "squares": np.zeros((terms, size)),
        "weights": np.eye(terms)[0],  # of the terms: 1, and each limit's multiplier
        "terms": np.zeros(terms),
        "noise": np.zeros(terms),  # by which the terms change from step to step
        "blur": np.array(land.widest_blur),  # in slices
        "detail": np.zeros(size),  # that the blur removes
        "edges": np.zeros((2, land.shape[0] - 1)),  # sums of their slopes and of the squares
    }


def merit(land: Landscape, walker: State, means: State) -> Grades:
    """Near a limit, noise decides whether it is kept. There an excess has its price instead."""
    terms, near = land.terms(means), 2 * walker["noise"][1:, None]
    with np.errstate(invalid="ignore"):
        beyond = np.maximum(terms[1:] - near, 0).sum(axis=0)
        value = terms[0] + walker["weights"][1:] @ np.maximum(terms[1:], -near)
    finite = np.isfinite(terms).all(axis=0)
    return Grades(np.where(finite, beyond, np.inf), np.where(finite, value, np.inf))


def _multipliers(slopes: np.ndarray, rate: np.ndarray, excesses: np.ndarray) -> np.ndarray:
    """The least weight on each limit with which the step removes a part of its excess."""
    gram, weights = slopes @ (rate * slopes).T, np.eye(len(slopes))[0]
    for _ in range(20):
        for k in 1 + np.flatnonzero(gram.diagonal()[1:] > 0):
            missing = 0.4 * excesses[k - 1] - gram[k] @ weights
            weights[k] = max(weights[k] + missing / gram[k, k], 0)
    return weights


def _typical_slopes(walker: State) -> np.ndarray:
    """For each entry. A limit counts a little even while it is far, since it may come near."""
    sizes = np.sqrt(walker["squares"].sum(axis=1))
    least = 0.1 * sizes[0] / np.where(sizes > 0, sizes, np.inf)
    typical = np.sqrt(np.maximum(walker["weights"], least) ** 2 @ walker["squares"])
    return np.where(typical > 0, typical + 0.05 * typical[:-1].mean(), np.inf)


def take_step(land: Landscape, walker: State, terms: np.ndarray, slopes: np.ndarray) -> None:
    """Each entry moves by about its stride, in the direction that its slopes agree on (Adam)."""
    point, stride, age = walker["point"], walker["stride"], walker["age"]
    if not np.isfinite(terms).all():
        point[:], stride[:] = walker["best"], stride / 2
        return
    if age:
        change = np.abs(terms - walker["terms"])
        walker["noise"] += (change - walker["noise"]) * max(1 - _MEMORY, 1 / age)
    walker["terms"][:] = terms
    age += 1
    walker["squares"] += (slopes**2 - walker["squares"]) * max(1 - _MEMORY, 1 / age)
    typical = _typical_slopes(walker)

    # Steps that point the same way call for longer strides; steps that cancel, for shorter.
    now, before = (walker["weights"] @ each / typical for each in (slopes, walker["slopes"]))
    for column in range(len(stride)):
        if (free := (land.column == column) & ~land.pinned(point)).any():
            stride[column] *= np.exp(0.4 * (cosine(now[free], before[free]) + 0.05))
    stride[:] = np.minimum(stride, walker["longest"])

    walker["slopes"] += (slopes - walker["slopes"]) * max(1 - _MOMENTUM, 1 / age)
    reach, pull = stride[land.column], walker["weights"] @ walker["slopes"]
    blocked = np.where(pull > 0, point <= land.lower, point >= land.upper)
    aimed = terms[1:] + 0.5 * walker["noise"][1:]  # a little inside, so that fresh noise agrees
    walker["weights"][:] = _multipliers(walker["slopes"], reach / typical * ~blocked, aimed)
    point -= reach * np.clip(walker["weights"] @ walker["slopes"] / typical, -2, 2)
    point[:] = land.clip(point, room=reach)  # which keeps an entry on its bound in spite of noise
    if np.isfinite(land.plan.space.rates).any():
        limited = land.protocols(point[None])
        point[:] = land.points(limited.values[..., None], limited.times[:, -1])[0]


def slide_jumps(land: Landscape, walker: State, edges: np.ndarray) -> None:
    """Every jump moves a slice downhill, unless being wrong could cost much. So jumps follow
    slopes that are too gentle for a race to see."""
    table = land.table(land.clip(walker["point"]))
    stake = np.abs(at_jumps(table, edges)).sum()
    if stake < _STAKE * walker["longest"] * abs(walker["terms"][0]):
        source = downhill(table, edges, 1)
        for name in ("point", "mean", "slopes", "squares"):
            moved = land.table(walker[name])[..., source, :, :]
            walker[name][..., :-1] = moved.reshape(*moved.shape[:-3], -1)
