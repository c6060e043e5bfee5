"""A rough look at where the bounds can drive a system: for its checks, step and precision."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from sims._equations.spec import Equations
from sims._equations.start import Draw
from sims._equations.system import System
from sims._expressions import Tree, evaluate, names_in, nodes
from sims._model import Setting, State

_SETTINGS, _EACH, _STEPS = 32, 16, 60  # of the controls; trajectories for each; steps of theirs
_ACCURACY = 0.07  # the step, in units of the fastest time
_NEVER_NEGATIVE = ("mass", "friction", "temperature", "flip_rate")
_JUMPS = {"sign", "floor", "<", "<=", "=="}


def settings_within(setting: Setting) -> np.ndarray:
    """(controls, settings): the initial ones, corners of the bounds, and points between them."""
    rng, count = np.random.default_rng(0), len(setting.lower)
    if count <= 4:
        corners = np.array([*itertools.product((0, 1), repeat=count)])
    else:
        corners = rng.integers(2, size=(16, count))
    shares = np.vstack([corners, rng.random((_SETTINGS - 1 - len(corners), count))])
    return np.vstack([setting.initial, setting.lower + shares * (setting.upper - setting.lower)]).T


def jumps_with(tree: Tree, names: set[str]) -> bool:
    return any(node[0] in _JUMPS and names_in(node) & names for node in nodes(tree))


def _parts(equations: Equations) -> Iterator[tuple[str, dict[str, Tree], str]]:
    """Of all variables: the part's key in the config, the variable's entry, and the part."""
    for section in ("coordinates", "processes"):
        for name, entry in getattr(equations, section).items():
            yield from ((f"{section}.{name}.{part}", entry, part) for part in entry)


def require_signs(equations: Equations, at: Mapping[str, np.ndarray | float]) -> None:
    """For the expressions whose names all have values."""
    for key, entry, part in _parts(equations):
        used = sorted(names_in(entry[part]))
        if part not in _NEVER_NEGATIVE or not at.keys() >= {*used}:
            continue
        values = np.atleast_1d(evaluate(entry[part], at))
        positive = part == "mass" or (part == "friction" and "mass" not in entry)
        good = np.isfinite(values) & (values > 0 if positive else values >= 0)
        if not good.all():
            k = good.argmin()
            where = ", ".join(f"{n} = {np.resize(at[n], len(values))[k]:g}" for n in used)
            found = f"{values[k]:g} at {where}" if where else f"{values[k]:g}"
            fix = f"keep it {'above' if positive else 'at least'} 0 within the bounds"
            raise ValueError(f"model.{key}: the {part} is {found}; {fix}")


def _fastest(system: System, at: State) -> np.ndarray:
    rates = [evaluate(tree, at) for tree in system.stiffness.values()]
    rates += [2 * evaluate(tree, at) for tree in system.flip_rate.values()]
    return np.nan_to_num(np.max(np.broadcast_arrays(*rates, np.zeros(_SETTINGS * _EACH)), axis=0))


def survey(
    equations: Equations, system: System, parameters: dict[str, float], draw: Draw, setting: Setting
) -> State:
    """Parameters, controls and states that occur, from coarse trajectories at fixed controls."""
    rng, count = np.random.default_rng(0), _SETTINGS * _EACH
    at: State = {name: np.full(count, value) for name, value in parameters.items()}
    at |= zip(equations.controls, settings_within(setting).repeat(_EACH, axis=1), strict=True)
    require_signs(equations, at)
    at |= draw(count, rng)
    needed = [("model.potential: it", equations.potential)]
    for name, tree in (*system.drift.items(), *system.noise.items()):
        needed.append((f"model: the motion of {name}", tree))
    for what, tree in needed:
        if not np.isfinite(np.atleast_1d(evaluate(tree, at))[:_EACH]).all():
            fix = "mend it, or give a start"
            raise ValueError(f"{what} is not finite where trajectories start; {fix}")
    visited = [dict(at)]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            h = np.minimum(0.3 / _fastest(system, at), setting.duration / _STEPS)
            for name in reversed(system.drift):  # a velocity before its position, which is stable
                push, noise = evaluate(system.drift[name], at), evaluate(system.noise[name], at)
                moved = at[name] + h * push + noise * np.sqrt(h) * rng.standard_normal(count)
                at[name] = np.where(np.isfinite(moved), moved, at[name])
            visited.append(dict(at))
    found = {name: np.concatenate([each[name] for each in visited[::10]]) for name in at}
    require_signs(equations, found)
    return found


def require_continuity(equations: Equations, system: System, visited: State) -> None:
    """A step in the potential would be an infinite force, which no time step feels."""
    for name, gradient in system.gradient.items():
        if not jumps_with(equations.potential, {name}):
            continue
        low, high = visited[name].min(), visited[name].max()
        x = np.linspace(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low, 4000)[:, None]
        at = {key: values[: _SETTINGS * _EACH : _EACH] for key, values in visited.items()}
        at[name] = x
        zeros = np.zeros((len(x), _SETTINGS))
        u, slope = evaluate(equations.potential, at) + zeros, evaluate(gradient, at) + zeros
        with np.errstate(all="ignore"):
            allowed = 2 * np.maximum(np.abs(slope[1:]), np.abs(slope[:-1])) * (x[1] - x[0])
            steps = np.abs(np.diff(u, axis=0)) > allowed + 1e-4 * np.ptp(u, axis=0)
        if steps.any():
            place = x[np.argwhere(steps)[0, 0], 0]
            fix = "make it continuous, for example with tanh in place of a step"
            raise ValueError(f"model.potential: jumps near {name} = {place:.3g}; {fix}")


@np.errstate(all="ignore")
def usual_step(system: System, visited: State, duration: float) -> tuple[float, float]:
    """The step to choose, and the largest that is stable."""
    rates = [evaluate(tree, visited) for tree in system.stiffness.values()]
    rates += [2 * evaluate(tree, visited) for tree in system.flip_rate.values()]
    fastest = max(float(np.quantile(np.nan_to_num(rate), 0.99)) for rate in rates)
    stable = 2 / fastest if fastest else np.inf
    for name, drift in system.drift.items():
        size = np.nanmean(np.abs(evaluate(drift, visited)))
        change = np.nanmean(np.abs(evaluate(system.bending[name], visited)))
        fastest = max(fastest, change / size if size else 0)
    step = min(_ACCURACY / fastest if fastest else np.inf, duration / 100)
    # Where a force jumps, the error is of first order.
    rough = any(jumps_with(drift, {*system.drift}) for drift in system.drift.values())
    return step / 3 if rough else step, stable


def has_odd_units(trees: list[Tree], at: Mapping[str, np.ndarray | float]) -> bool:
    """Whether any term is so far from 1 that its powers would leave float32's range."""
    sizes = [np.median(np.abs(evaluate(node, at))) for tree in trees for node in nodes(tree)]
    return not all(1e-12 < size < 1e12 for size in sizes if size > 0)


def needs_float64(system: System, visited: State, dt: float, duration: float) -> bool:
    """Whether float32 would spoil anything: units far from 1, an offset, or very many steps."""
    trees = [system.energy, *system.drift.values(), *system.rates.values()]
    if duration / dt > 2e5 or has_odd_units(trees, visited):
        return True
    for name, drift in system.drift.items():
        push, noise = evaluate(drift, visited), evaluate(system.noise[name], visited)
        move = np.abs(push) * dt + np.abs(noise) * dt**0.5
        if 0 < np.nanmedian(move) < 1e-4 * np.median(np.abs(visited[name])):
            return True
    energy = (evaluate(system.energy, visited) + np.zeros(len(visited[name])))[:_EACH]
    return bool(np.abs(energy).max() > 1e3 * energy.std() > 0)


def require_periodic(equations: Equations, visited: State, box: tuple[float, float]) -> None:
    trees = {"potential": equations.potential}
    trees |= {key: entry[part] for key, entry, part in _parts(equations)}
    for key, tree in trees.items():
        here = evaluate(tree, visited)
        for axis, side in zip(equations.plane, box, strict=True):
            there = evaluate(tree, visited | {axis: visited[axis] + side})
            if np.nanquantile(np.abs(there - here), 0.99) > 1e-3 * np.ptp(np.nan_to_num(here)):
                periodic = f"cos(2*pi*{axis}/{side:g})"
                fix = f"write it with terms such as {periodic}, and a tilt as a force"
                raise ValueError(f"model.{key}: is not periodic in the box along {axis}; {fix}")
