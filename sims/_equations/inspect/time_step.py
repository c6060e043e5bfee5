"""The first guess of a time step, and the precision that a kernel needs.

A run or an evaluation then tries the step, and shortens it if need be.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from sims._equations.inspect.checks import jumps_with
from sims._equations.inspect.survey import EACH, SETTINGS
from sims._equations.language.spec import TIME, Equations
from sims._equations.symbolic.system import System
from sims._expressions import Tree, evaluate, names_in, nodes, number
from sims._model import State

_ACCURACY = 0.07  # the step, in units of the fastest time
_ROUGHNESS = 0.02  # by which a drive may depart from a straight line over two steps, on average
_SAMPLES = 4001  # of a drive


def fastest_rate(trees: list[Tree], visited: State) -> float:
    rates = [np.nan_to_num(evaluate(tree, visited)) for tree in trees]
    return max((float(np.quantile(rate, 0.99)) for rate in rates), default=0)


def _typical_size(tree: Tree, visited: State) -> float:
    """The mean, but for the few states right at a wall."""
    sizes = np.abs(evaluate(tree, visited))
    return float(np.nanmean(np.minimum(sizes, 10 * np.nanquantile(sizes, 0.99))))


def clocks(system: System, visited: State) -> dict[str, float]:
    """The speeds of t, and of the processes without noise."""
    speeds = {TIME: 1.0}
    for name, noise in system.noise.items():
        if noise == number(0) and name not in system.gradient and not name.endswith("_dot"):
            speeds[name] = _typical_size(system.drift[name], visited)
    return speeds


def _step_for_drive(tree: Tree, clock: str, speed: float, at: State, span: float) -> float:
    """A step that follows this tree as the clock runs. A drive is caught however fast it is, since
    the times that are looked at are random."""
    begin = 0 if clock == TIME else at[clock]
    times = begin + speed * span * np.random.default_rng(0).random((_SAMPLES, 1))
    middle = evaluate(tree, at | {clock: times})
    variation = np.nanmean(np.abs(middle - np.nanmedian(middle, axis=0)), axis=0)
    for halvings in range(25):
        step = span / 100 / 2**halvings
        ends = [evaluate(tree, at | {clock: times + side * speed * step}) for side in (-1, 1)]
        # The factor keeps a step of whole periods from passing for a straight line.
        other = [
            evaluate(tree, at | {clock: times + side * speed * step * 0.618}) for side in (-1, 1)
        ]
        bends = [np.nanmean(np.abs(sum(pair) / 2 - middle), axis=0) for pair in (ends, other)]
        if not (np.maximum(*bends) > _ROUGHNESS * variation + 1e-12 * np.abs(middle).max()).any():
            break
    return step


@np.errstate(all="ignore")
def steps_for_drives(
    equations: Equations, system: System, visited: State, span: float
) -> list[float]:
    """One for each expression that a clock drives."""
    few = {name: values[-SETTINGS * EACH :: 4 * EACH] for name, values in visited.items()}
    driven = [*system.trees, *(system.rates[name] for name in equations.integrands)]
    return [
        _step_for_drive(tree, clock, speed, few, span)
        for tree, (clock, speed) in itertools.product(driven, clocks(system, visited).items())
        if clock in names_in(tree) and speed
    ]


@np.errstate(all="ignore")
def usual_step(
    equations: Equations, system: System, visited: State, span: float
) -> tuple[float, float]:
    """The step to choose, and the largest that is stable."""
    fastest = fastest_rate([*system.stiffness.values()], visited)
    stable = 2 / fastest if fastest else np.inf
    fastest = max(fastest, 2 * fastest_rate([*system.flip_rate.values()], visited))
    for name, drift in system.drift.items():
        size = _typical_size(drift, visited)
        fastest = max(fastest, _typical_size(system.bending[name], visited) / size if size else 0)
    steps = [_ACCURACY / fastest if fastest else np.inf, span / 100]
    steps += steps_for_drives(equations, system, visited, span)
    # Where a force jumps, the error is of first order, and where the noise does, of order ½.
    for parts, shorter in ((system.noise, 100), (system.drift, 3)):
        if any(jumps_with(tree, {*system.drift}) for tree in parts.values()):
            return min(steps) / shorter, stable
    return min(steps), stable


def has_odd_units(trees: list[Tree], at: Mapping[str, np.ndarray | float]) -> bool:
    """Whether any term is so far from 1 that its powers would leave float32's range."""
    sizes = [np.median(np.abs(evaluate(node, at))) for tree in trees for node in nodes(tree)]
    return not all(1e-12 < size < 1e12 for size in sizes if size > 0)


def needs_float64(system: System, visited: State, dt: float, duration: float) -> bool:
    """Whether float32 would spoil anything: units far from 1, an offset, or very many steps."""
    trees = [system.energy, *system.drift.values(), *system.rates.values()]
    if duration / dt > 2e5 or has_odd_units(trees, visited):
        return True
    if len(clocks(system, visited)) > 1:  # a process that keeps the time adds up its rounding
        return True
    for name, drift in system.drift.items():
        push = evaluate(drift, visited)
        noise = evaluate(system.noise[name], visited)
        move = np.abs(push) * dt + np.abs(noise) * dt**0.5
        if 0 < np.nanmedian(move) < 1e-4 * np.median(np.abs(visited[name])):
            return True
    energy = (evaluate(system.energy, visited) + np.zeros(len(visited[TIME])))[:EACH]
    return bool(np.abs(energy).max() > 1e3 * energy.std() > 0)
