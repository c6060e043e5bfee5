"""What a typical step does not feel: walls, and narrow features of the potential or a force.

Both are looked for on lines through visited states, in segments as long as a step's move.
"""

import numpy as np

from sims._equations.inspect.checks import first_undefined, jumps_with, require_signs
from sims._equations.inspect.survey import EACH, SETTINGS, is_defined
from sims._equations.language.spec import Equations
from sims._equations.symbolic.system import System
from sims._expressions import Tree, evaluate, number
from sims._model import State

_SEGMENTS = 128  # on each line
_HALVINGS, _MOST_FOLLOWED = 14, 4096
# Energies that a step fails to account for, in units of the temperature.
_NEGLIGIBLE, _GROSS = 0.03, 0.35
_REACHABLE = 20  # above a visited state, in the same units


def _spread(values: np.ndarray | float, at: State) -> np.ndarray:
    return values + np.zeros(len(next(iter(at.values()))))


def _is_direction(equations: Equations, name: str) -> bool:
    """A line along one of its components would leave the sphere."""
    return any(name in components for components in equations.directions)


def _temperature(equations: Equations, name: str) -> Tree:
    """A process does not feel the potential."""
    return (
        equations.coordinates[name]["temperature"]
        if name in equations.coordinates
        else number(np.inf)
    )


def _move(equations: Equations, system: System, name: str, visited: State, dt: float) -> float:
    """The typical one of a variable in a step."""
    if "mass" in equations.coordinates.get(name, {}):
        return float(np.std(visited[f"{name}_dot"]) * dt)
    return float(np.nanmean(np.abs(evaluate(system.noise[name], visited))) * dt**0.5)


def _segments(system: System, visited: State, name: str, length: float) -> State:
    """States at the left ends of segments, each with the potential where its line was visited."""
    centres = {key: values[-SETTINGS * EACH :: EACH // 4] for key, values in visited.items()}
    centres["#visited energy"] = _spread(evaluate(system.potential, centres), centres)
    at = {key: np.tile(values, _SEGMENTS) for key, values in centres.items()}
    places = np.repeat(np.arange(_SEGMENTS) - _SEGMENTS / 2, len(centres[name]))
    places += np.tile(np.random.default_rng(0).random(len(centres[name])), _SEGMENTS)
    return at | {name: at[name] + length * places}


def _height(equations: Equations, system: System, name: str, at: State) -> np.ndarray:
    rise = evaluate(system.potential, at) - at["#visited energy"]
    return np.asarray(rise / evaluate(_temperature(equations, name), at))


def _chosen(at: State, rows: np.ndarray) -> State:
    return {key: values[rows] for key, values in at.items()}


def _bend(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.abs(left - 2 * middle + right)


def _imbalance(
    equations: Equations, system: System, x: str, at: State, length: float
) -> np.ndarray:
    """The energy that the trapezoidal rule misses on each segment, times Boltzmann's factor."""
    left, middle, right = (at | {x: at[x] + share * length} for share in (0, 0.5, 1))
    slopes = [evaluate(system.gradient[x], end) for end in (left, right)]
    rise = evaluate(system.potential, right) - evaluate(system.potential, left)
    missed = np.abs(rise - length * sum(slopes) / 2) / evaluate(_temperature(equations, x), middle)
    if f"{x}_dot" not in system.drift:  # a force has no potential, so Simpson's rule stands in
        drifts = [evaluate(system.drift[x], each) for each in (left, middle, right)]
        spreads = [evaluate(system.noise[x], each) ** 2 / 2 for each in (left, middle, right)]
        missed = np.maximum(missed, length / 3 * _bend(*drifts) / spreads[1])
        if not jumps_with(system.noise[x], {x}):
            missed = np.maximum(missed, _bend(*spreads) / np.nanmean(spreads[1]))
    height = np.minimum(*(_height(equations, system, x, end) for end in (left, right)))
    weighted = np.minimum(missed, 1) * np.exp(-np.maximum(height, 0))
    return np.where(
        is_defined(system, left) & is_defined(system, right), np.nan_to_num(weighted), 0
    )


@np.errstate(all="ignore")
def resolving_step(equations: Equations, system: System, visited: State, dt: float) -> float:
    """The longest step, up to dt, that jumps over no feature. Raises ValueError if there is none.

    At a kink the missed energy shrinks with the step. At a steep rise it does not, until that is
    resolved.
    """
    steps = [dt]
    for x, entry in equations.coordinates.items():
        length = _move(equations, system, x, visited, dt)
        if (
            not length
            or _is_direction(equations, x)
            or not np.any(evaluate(entry["temperature"], visited))
        ):
            continue
        at = _segments(system, visited, x, length)
        worst = np.zeros(_HALVINGS + 2)
        for level in range(len(worst)):
            missed = _imbalance(equations, system, x, at, length / 2**level)
            worst[level] = missed.max()
            place = at[x][missed.argmax()]
            if worst[level] < _NEGLIGIBLE:
                break
            followed = np.argsort(-missed)[: min(np.sum(missed > _NEGLIGIBLE / 3), _MOST_FOLLOWED)]
            at = _chosen(at, np.repeat(followed, 2))
            at[x][1::2] += length / 2 ** (level + 1)
        shrinks = (worst[:-2] < _GROSS) & (worst[2:] < 0.6 * worst[:-2])
        if not (resolved := shrinks | (worst[:-2] < _NEGLIGIBLE)).any():
            fix = "make that part wider or weaker"
            raise ValueError(f"model: the force on {x} is too abrupt near {place:.4g}; {fix}")
        steps.append(dt / (2 if "mass" in entry else 4) ** int(resolved.argmax()))
    return min(steps)


def _repels(
    equations: Equations, system: System, name: str, at: State, towards: np.ndarray
) -> np.ndarray:
    """Whether a wall so far away turns the variable back: its drift must outgrow its noise."""
    if f"{name}_dot" in system.drift:
        push = -evaluate(system.gradient[name], at)
        diffusion = evaluate(_temperature(equations, name), at)
    else:
        push = evaluate(system.drift[name], at)
        diffusion = evaluate(system.noise[name], at) ** 2 / 2
    return np.asarray(-push * towards >= 0.2 * diffusion)


def _has_wall(
    equations: Equations, system: System, visited: State, name: str, length: float
) -> bool:
    left = _segments(system, visited, name, length)
    left_defined = is_defined(system, left)
    edges = left_defined != is_defined(system, left | {name: left[name] + length})
    at = _chosen(left, edges)
    outwards = np.where(left_defined[edges], length, -length)
    inside = at[name] + np.where(outwards > 0, 0, length)
    near = _height(equations, system, name, at | {name: inside - outwards}) < _REACHABLE
    for halving in range(1, 30):
        further = inside + outwards / 2**halving
        inside = np.where(is_defined(system, at | {name: further}), further, inside)
    repels = _repels(equations, system, name, at | {name: inside - outwards / 100}, outwards / 100)
    low = visited[name].min() - 2 * length
    high = visited[name].max() + 2 * length
    if (reached := near & ~repels & (low < inside) & (inside < high)).any():
        beyond = _chosen(at | {name: inside + outwards / 100}, reached)
        require_signs(equations, beyond)
        problem = first_undefined(equations.by_key(), beyond)
        problem = problem or f"model: the motion is not finite near {name} = {beyond[name][0]:.4g}"
        raise ValueError(f"{problem}, which trajectories reach; mend it, or add a wall")
    return bool((near & repels).any())


@np.errstate(all="ignore")
def has_walls(equations: Equations, system: System, visited: State, dt: float) -> bool:
    """Places within reach where the equations end, or are too stiff for the step.

    Raises ValueError if they end where nothing turns a trajectory back.
    """
    found = False
    for name in sorted(system.drift.keys() & {*equations.coordinates, *equations.processes}):
        length = _move(equations, system, name, visited, dt)
        if not length or _is_direction(equations, name):
            continue
        found |= _has_wall(equations, system, visited, name, length)
        if name in equations.coordinates:
            at = _segments(system, visited, name, length)
            stiff = evaluate(system.stiffness[name], at) * dt > 2
            found |= bool((stiff & (_height(equations, system, name, at) < _REACHABLE)).any())
    return found
