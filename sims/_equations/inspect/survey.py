"""A rough look at where the bounds can drive a system, by coarse trajectories in NumPy."""

import itertools
from collections.abc import Iterator

import numpy as np

from sims._equations.inspect.start import Draw
from sims._equations.language.spec import TIME, Equations
from sims._equations.symbolic.system import System
from sims._expressions import evaluate, names_in
from sims._model import Setting, State

SETTINGS, EACH = 32, 16  # of the controls, and trajectories for each
_STEPS = 60
_COARSE = 0.3  # a step, in units of the fastest time
_RUNAWAY = 1000  # times the stiffness at the start
_STEEPEST = 6  # the climb in one step, in units of the temperature
_HOT, _HOT_STEPS = 4, 300  # times the noise, with which barriers are crossed; and for so long


def settings_within(setting: Setting) -> np.ndarray:
    """(controls, settings): the initial ones, corners of the bounds, and points between them."""
    rng = np.random.default_rng(0)
    count = len(setting.lower)
    if count <= 4:
        corners = np.array([*itertools.product((0, 1), repeat=count)])
    else:
        corners = rng.integers(2, size=(16, count))
    shares = np.vstack([corners, rng.random((SETTINGS - 1 - len(corners), count))])
    return np.vstack([setting.initial, setting.lower + shares * (setting.upper - setting.lower)]).T


def is_defined(system: System, at: State) -> np.ndarray:
    """Whether the equations are finite at each of these states."""
    size = sum(np.abs(evaluate(tree, at)) for tree in system.trees)
    return np.isfinite(size + np.zeros(at[system.variables[0]].shape))


def _fastest(system: System, at: State) -> np.ndarray:
    rates = [evaluate(tree, at) for tree in system.stiffness.values()]
    zeros = np.zeros(at[system.variables[0]].shape)
    return np.nan_to_num(np.max(np.broadcast_arrays(*rates, zeros), axis=0))


def _climb(system: System, at: State, moved: State) -> np.ndarray:
    """About the energy that a move takes from the noise, in units of the temperature."""
    total = np.zeros(at[system.variables[0]].shape)
    for name, drift in system.drift.items():
        work = evaluate(drift, moved) * (at[name] - moved[name])
        variance = evaluate(system.noise[name], moved) ** 2
        total += np.where(variance > 0, work / variance, 0)
    return total


def _wander(
    system: System, at: State, longest_step: float, loudness: float, rng: np.random.Generator
) -> Iterator[State]:
    """Euler's steps without end. One is not taken if it leaves the range of the equations, or
    ends deeper in a wall than any true trajectory would get."""
    shape = at[system.variables[0]].shape
    while True:
        fastest = _fastest(system, at)
        # A step that shrank towards a wall would keep a trajectory there, so only its drift does.
        typical = np.median(fastest.reshape(-1, EACH), axis=1).repeat(EACH)
        h = np.minimum(_COARSE / typical, longest_step)
        moved = dict(at)
        stable = np.minimum(h, 2 * _COARSE / fastest)
        for name in reversed(system.drift):  # a velocity before its position, which is stable
            push = evaluate(system.drift[name], moved)
            noise = evaluate(system.noise[name], moved)
            kick = loudness * noise * np.sqrt(h) * rng.standard_normal(shape)
            moved[name] = at[name] + stable * push + kick
        for name in system.flip_rate:  # both signs are looked at, however rare one is
            moved[name] = at[name] * rng.choice([-1, 1], shape, p=[0.05, 0.95])
        taken = is_defined(system, moved) & (_climb(system, at, moved) < _STEEPEST * loudness**2)
        at = at | {name: np.where(taken, moved[name], at[name]) for name in system.variables}
        yield at


def first_states(
    equations: Equations, constants: dict[str, float], draw: Draw, setting: Setting
) -> State:
    """The start, under controls all over the bounds. The first EACH have the initial ones."""
    count = SETTINGS * EACH
    at: State = {name: np.full(count, value) for name, value in constants.items()}
    at |= zip(equations.controls, settings_within(setting).repeat(EACH, axis=1), strict=True)
    at[TIME][EACH:] = np.random.default_rng(1).uniform(0, setting.span, count - EACH)
    return at | draw(count, np.random.default_rng(0))


@np.errstate(all="ignore")
def survey(system: System, first: State, duration: float) -> State:
    """States that occur, with their constants, controls and times."""
    steps = _wander(system, first, duration / _STEPS, 1, np.random.default_rng(2))
    visited = [first]
    stiffest = _RUNAWAY * np.quantile(_fastest(system, first), 0.99)
    for at in itertools.islice(steps, 9, _STEPS, 10):
        # Controls that do not confine it give no result, so they must not set the step.
        lost = (_fastest(system, at) > stiffest) & (stiffest > 0)
        visited.append({name: np.where(lost, visited[-1][name], at[name]) for name in at})
    return {name: np.concatenate([each[name] for each in visited]) for name in first}


@np.errstate(all="ignore")
def scattered(system: System, visited: State, duration: float) -> State:
    """States at the initial controls that were heated and then quenched, and so lie in any well."""
    at = {name: np.resize(values[:EACH], SETTINGS * EACH) for name, values in visited.items()}
    rng = np.random.default_rng(3)
    for loudness, steps in ((_HOT, _HOT_STEPS), (1, _STEPS)):
        at = next(
            itertools.islice(_wander(system, at, duration / _STEPS, loudness, rng), steps, None)
        )
    return at


def free_variables(equations: Equations, system: System, visited: State) -> list[str]:
    """Those that nothing pulls back from far away, so that they have no steady state."""
    at = {name: values[:EACH] for name, values in visited.items()}
    free = []
    for name in (*equations.coordinates, *equations.processes):
        if name not in system.drift or name in equations.box:
            continue
        push = system.drift.get(f"{name}_dot", system.drift[name])
        far = (np.abs(visited[name]).max() or 1) * np.geomspace(1e3, 1e4, 20)[:, None]
        outwards = [side * evaluate(push, at | {name: side * far}) >= 0 for side in (-1, 1)]
        if name not in names_in(push) or max(map(np.mean, outwards)) > 0.1:
            free.append(name)
    return free
