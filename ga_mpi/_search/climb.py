"""The refinement of a noisy model: several finalists walk downhill, and change their form.

A round is a change of form, some steps, and a verdict on shared noise. When the gains of a round
are lost in the noise, the worse half of the walkers stops, and the rest take shorter strides on
twice the trajectories. The last of the independent starts gets rivals, which are made from it.
The refinement ends when the last walker has stalled at the most trajectories.
"""

from functools import partial
from typing import Any

import numpy as np

from ga_mpi._config import Grades
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, generator
from ga_mpi._search.descent import merit, new_walker, slide_jumps, take_step
from ga_mpi._search.effort import trajectories_for
from ga_mpi._search.forms import change_forms, rivals
from ga_mpi._search.gradients import terms_and_slopes
from ga_mpi._search.landscape import Landscape
from sims import State

_STARTS, _RIVALS = 4, 4
_MOST_CHANGES = 6  # in a round
_NO_GAIN = 3e-4  # relative, in a round, for each walker
_DRAWS = 4  # of noise, that one step may use


def first_climb(land: Landscape, points: np.ndarray, effort: int, most_rounds: int) -> State:
    """From points in the order of their merit."""
    starts = min(len(points), _STARTS)
    walkers = [new_walker(land, points[k % starts]) for k in range(starts + _RIVALS)]
    state = {f"walkers/{name}": np.array([each[name] for each in walkers]) for name in walkers[0]}
    counters = dict.fromkeys(["step", "phase", "changes", "rounds", "rivalled", "done"], 0)
    counters |= {"effort": effort, "most_rounds": most_rounds}
    state |= {name: np.array(value) for name, value in counters.items()}
    state["changed"] = np.zeros(len(walkers), int)  # how often in this round; −1 sits it out
    # For each round and walker: the objective, and how far behind the leader, with its error.
    return state | {"live": np.arange(starts), "verdicts": np.empty((0, len(walkers), 3))}


def _walker(state: State, index: int) -> State:
    """Views of the state."""
    names = [name for name in state if name.startswith("walkers/")]
    return {name.removeprefix("walkers/"): state[name][index, ...] for name in names}


def _walk(land: Landscape, state: State, rng: np.random.Generator) -> None:
    walkers = [_walker(state, index) for index in state["live"]]
    step, effort = _DRAWS * int(state["step"]), int(state["effort"])
    terms, slopes, edges = terms_and_slopes(land, walkers, step, effort, rng)
    for k, (index, walker) in enumerate(zip(state["live"], walkers, strict=True)):
        take_step(land, walker, terms[k], slopes[k])
        walker["mean"] += (walker["point"] - walker["mean"]) * 3 / (state["phase"] + 2)
        walker["edges"] += [edges[k], edges[k] ** 2]
        if land.pace.slides:
            slide_jumps(land, walker, edges[k])
        if "response" in walker:  # its shape is only known once the model has given one
            shape = len(state["walkers/point"]), *walker["response"].shape
            state.setdefault("walkers/response", np.zeros(shape))[index] = walker["response"]


def _merits(land: Landscape, walkers: list[State], means: State) -> Grades:
    """(walkers, 2): at each one's last verdict, and now."""
    pairs = [
        np.array(merit(land, each, means))[:, 2 * k : 2 * k + 2] for k, each in enumerate(walkers)
    ]
    return Grades(*np.stack(pairs, axis=1))


@np.errstate(invalid="ignore")
def _judge(land: Landscape, state: State) -> bool:
    """Keep each walker's round unless it clearly lost, and rank them. Returns whether they gain."""
    live, count = state["live"], trajectories_for(land.plan, 4 * int(state["effort"]))
    walkers, each = [_walker(state, index) for index in live], np.arange(len(live))
    points = np.array([[walker["best"], walker["mean"]] for walker in walkers])
    batch = land.protocols(np.vstack([*points]))
    scores = land.scorer.compare(batch, Purpose.REFINE, _DRAWS * int(state["step"]), count)
    merits = partial(_merits, land, walkers)
    violation, value = merits(scores.means)
    closer, gain = violation[:, 0] - violation[:, 1], value[:, 0] - value[:, 1]
    error = scores.error(lambda means: np.diff(merits(means).value)[:, 0])
    kept = ((closer > 0) | ((closer == 0) & (gain >= -2 * error))).astype(int)
    for walker, pair, keep in zip(walkers, points, kept, strict=True):
        walker["best"][:] = walker["point"][:] = pair[keep]
        walker["stride"] /= 1 if keep else 2
    order = np.lexsort((value[each, kept], violation[each, kept]))

    def behind(means: State) -> np.ndarray:
        values = merits(means).value[each, kept]
        return values - values[order[0]]

    verdict, lag = np.full((1, *state["verdicts"].shape[1:]), np.nan), behind(scores.means)
    objective = land.plan.objective.sign * land.terms(scores.means)[0, 2 * each + kept]
    verdict[0, live] = np.transpose([objective, lag, scores.error(behind)])
    state["verdicts"], state["live"] = np.concatenate([state["verdicts"], verdict]), live[order]
    least = min(len(live), 2) * error + _NO_GAIN * len(live) * np.abs(value[each, kept])
    hopeful = (gain > least) & (lag < 3 * gain)
    return bool((hopeful | (closer > 0.05 * violation[:, 0])).any())


def _add_rivals(land: Landscape, state: State, rng: np.random.Generator) -> bool:
    """To the leader, which must be alone. Returns whether there are any."""
    state["rivalled"] += 1
    leader = {name: array.copy() for name, array in _walker(state, state["live"][0]).items()}
    step, first = _DRAWS * int(state["step"]) + 1, bool(state["rivalled"] == 1)
    points = rivals(land, leader, step, int(state["effort"]), first, rng)
    places = np.arange(len(state["walkers/point"]))[-_RIVALS:]
    for index, point in zip(np.setdiff1d(places, state["live"]), points, strict=False):
        own = {"point": point, "best": point, "slopes": 0, "stride": leader["longest"]}
        for name, array in _walker(state, index).items():
            array[...] = own.get(name, leader[name])
        state["live"] = np.append(state["live"], index)
        if land.pace.slides:  # it needs no variant to adapt, and the best would only turn it back
            state["changed"][index] = -1
    return bool(points)


def _stall(land: Landscape, state: State, rng: np.random.Generator) -> None:
    live, effort, most = state["live"], int(state["effort"]), land.plan.most
    state["live"] = live[: (len(live) + 1) // 2]
    if len(live) > 2 or state["rivalled"] == 2 or not _add_rivals(land, state, rng):
        state["stalls"] = state.get("stalls", np.array(0)) + (len(live) == 1 and effort >= most)
        state["done"][...] = state["stalls"] >= land.pace.last_stalls
        state["effort"][...] = max(min(2 * effort, most), effort)
        state["walkers/longest"] *= 0.6


def climb_once(land: Landscape, state: State) -> State:
    """After one more step of a round."""
    state = {name: np.array(array) for name, array in state.items()}
    step, phase = int(state["step"]), int(state["phase"])
    rng, following = generator(land.plan.seed, Purpose.WARP, step), phase + 1
    if 1 <= phase <= land.pace.steps:
        _walk(land, state, rng)
    elif phase > land.pace.steps:
        state["changes"][...] = state["changed"][:] = following = 0
        if not _judge(land, state):
            _stall(land, state, rng)
        state["rounds"] += 1
        state["done"] |= state["rounds"] >= state["most_rounds"]
    elif state["rounds"]:
        # A walker tries again for as long as it gains by it.
        trying = [index for index in state["live"] if state["changed"][index] == state["changes"]]
        walkers = [_walker(state, index) for index in trying]
        gains = change_forms(land, walkers, _DRAWS * step, int(state["effort"]), rng)
        state["changed"][trying] += gains > land.pace.least_gain * len(state["live"])
        state["changes"] += 1
        if state["changed"].max() == state["changes"] < _MOST_CHANGES:
            following = 0
    return state | {"step": np.array(step + 1), "phase": np.array(following)}


def leader(land: Landscape, state: State) -> Batch:
    return land.protocols(state["walkers/best"][state["live"][:1]])


def ends_of_starts(state: State) -> list[dict[str, Any]]:
    """Where each independent start was last judged, and how far behind the leader of that round."""
    verdicts = state["verdicts"][:, :-_RIVALS]
    judged, ends = np.isfinite(verdicts).all(axis=2), []
    judged &= judged.sum(axis=1, keepdims=True) > 1  # with another
    for start in np.flatnonzero(judged.any(axis=0)):
        last = int(np.flatnonzero(judged[:, start])[-1])
        value, behind, error = verdicts[last, start].tolist()
        ends.append({"objective": value, "behind": behind, "stderr": error, "rounds": last + 1})
    return sorted(ends, key=lambda end: (-end["rounds"], end["behind"]))
