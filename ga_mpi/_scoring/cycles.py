"""How a model reaches the periodic steady state of a cycle, and what counts for one period."""

import copy
from typing import NamedTuple

import numpy as np

from ga_mpi._config import blame, mode_of
from sims import Model, Setting, State
from sims._model import Cyclic, Explained

_PROBES, _DOUBLINGS = 512, 20  # trajectories, and times that are looked at
_MOST_STEPS = 100_000  # of a probe; a slower memory is left to the trials


class Cycling(NamedTuple):
    settle: float  # a cycle is repeated for at least so long, and once, before it counts
    totals: tuple[str, ...]  # observables that add up over time, and that the model cannot reset


def _first_state(model: Model, setting: Setting, rng: np.random.Generator) -> State:
    count = mode_of(model).padded(min(_PROBES, model.block))
    state = {name: array[None] for name, array in model.start(setting.initial, count, rng).items()}
    model.settle(state, setting.initial, rng)
    return state


def _signs(model: Model, state: State) -> State:
    return model.signs_of_memory(state) if isinstance(model, Cyclic) else state


def _departures(signs: State, first: State, names: list[str]) -> np.ndarray:
    """(trajectories, numbers): the arrays of these names, less their first means."""
    arrays = [signs[name][0] - first[name][0].mean() for name in names]
    return np.hstack([array.reshape(len(array), -1) for array in arrays])


def _memory(model: Model, setting: Setting, towards: np.ndarray) -> float:
    """For how long the state goes on changing after a step of the controls.

    A twin without the step has the same noise, so that neither noise nor a drift of its own shows.
    """
    rng = np.random.default_rng(0)
    start = _first_state(model, setting, rng)
    first = _signs(model, start)
    # Running totals begin at 0. A model from equations has left them out itself.
    is_sign = {name: array.any() or isinstance(model, Explained) for name, array in first.items()}
    names = [name for name, array in first.items() if is_sign[name] and array.dtype.kind == "f"]
    twins = [(copy.deepcopy(start), controls) for controls in (setting.initial, towards)]
    forgotten = 0.01 if mode_of(model).noisy else 1e-4  # of the largest response
    time, last, largest, last_change = 0.0, None, 0, 0.0
    for doubling in range(_DOUBLINGS):
        step = time or setting.duration / 32
        noise = rng.integers(2**63)
        for state, controls in twins:
            same_noise = np.random.default_rng(noise)
            model.advance(state, np.array([step]), controls[None, :, None, None], same_noise)
        time += step
        steady, stepped = (_departures(_signs(model, state), first, names) for state, _ in twins)
        response = np.hstack([stepped - steady, stepped**2 - steady**2])
        largest = np.maximum(largest, np.abs(response.mean(axis=0)))
        if doubling:
            change = response - last
            noticed = np.abs(change.mean(axis=0)) - 4 * change.std(axis=0) / np.sqrt(len(change))
            if (noticed > forgotten * largest).any():
                last_change = time
        too_long = mode_of(model).noisy and time > _MOST_STEPS * model.dt
        if too_long or time >= (4 * last_change or 16 * setting.duration):
            break
        last = response
    return 2 * last_change


def cycling_of(model: Model, setting: Setting, settle: float | None) -> Cycling:
    """`settle` is the config's, if it has one."""
    totals: tuple[str, ...] = ()
    with blame(model), np.errstate(all="ignore"):
        if isinstance(model, Cyclic):
            settle = settle or model.memory(setting)
        else:
            at_first = model.observe(_first_state(model, setting, np.random.default_rng(0)))
            begin_at_0 = [name for name in model.observables if not np.any(at_first[name])]
            totals = tuple(getattr(model, "totals", begin_at_0))
        if settle is None:
            # One control at a time, since their effects may cancel.
            steps = [0.9 * np.diag(end - setting.initial) for end in (setting.lower, setting.upper)]
            moved = [setting.initial + step for step in np.vstack(steps) if step.any()]
            settle = max((_memory(model, setting, each) for each in moved), default=0)
    return Cycling(settle, totals)
