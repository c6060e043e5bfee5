"""How trajectories start: in the exact steady state where it is known, or as the config says."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import matrix_balance, solve_continuous_lyapunov

from sims._equations.inspect.boltzmann import (
    MOST_DIMENSIONS,
    Boltzmann,
    Line,
    Space,
    UnconfinedError,
)
from sims._equations.language.spec import Equations
from sims._equations.symbolic.system import System
from sims._expressions import Tree, degree, evaluate, names_in, number
from sims._model import State

Values = dict[str, float]  # of the constants and the initial controls
Draw = Callable[[int, np.random.Generator], State]


@dataclass(frozen=True)
class Start:
    draw: Draw
    settle: float
    words: str


def is_linear(system: System) -> bool:
    ones = dict.fromkeys(system.variables, 1)
    drifts_are = all(degree(tree, ones) <= 1 for tree in system.drift.values())
    return drifts_are and not system.flip_rate and not names_in(*system.noise.values()) & {*ones}


def linear_part(system: System, values: Values, about: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The drift at a point, and its matrix."""
    # So wide a probe that no constant term, in whatever units, hides the slope.
    probes = about[:, None] + 1e100 * np.eye(len(about), len(about) + 1)
    at = values | dict(zip(system.drift, probes, strict=True))
    drifts = np.array([evaluate(tree, at) + 0 * probes[0] for tree in system.drift.values()])
    return drifts[:, -1], (drifts[:, :-1] - drifts[:, -1:]) / 1e100


def gaussian(system: System, values: Values) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean and covariance of a linear system's steady state, if it has one."""
    constant, matrix = linear_part(system, values, np.zeros(len(system.drift)))
    if not np.isfinite(matrix).all() or np.linalg.eigvals(matrix).real.max() >= 0:
        return None
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    noise = np.array([evaluate(tree, values) for tree in system.noise.values()]) / scale
    covariance = solve_continuous_lyapunov(balanced, -np.diag(noise**2)) * np.outer(scale, scale)
    return np.linalg.solve(balanced, -constant / scale) * scale, covariance


def _gaussian_draw(names: list[str], mean: np.ndarray, covariance: np.ndarray) -> Draw:
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    unit = np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    root = spread[:, None] * axes * np.sqrt(np.maximum(variances, 0))

    def draw(count: int, rng: np.random.Generator) -> State:
        points = mean[:, None] + root @ rng.standard_normal((len(names), count))
        return dict(zip(names, points, strict=True))

    return draw


def _drawn(tree: Tree, values: Values, count: int, rng: np.random.Generator) -> np.ndarray:
    kind, *arguments = tree
    if kind in ("number", "name"):
        return np.full(count, evaluate(tree, values))
    if kind == "normal":
        return rng.standard_normal(count)
    found = {str(k): _drawn(each, values, count, rng) for k, each in enumerate(arguments)}
    if kind == "uniform":
        return found["0"] + (found["1"] - found["0"]) * rng.random(count)
    return np.asarray(evaluate((kind, *(("name", k) for k in found)), found))


def _groups(system: System, names: list[str]) -> list[list[str]]:
    """The groups of coordinates that the potential couples."""
    groups: list[set[str]] = []
    for name in names:
        linked = (names_in(system.gradient[name]) & {*names}) | {name}
        joined = linked.union(*(group for group in groups if group & linked))
        groups = [*(group for group in groups if not group & linked), joined]
    return [sorted(group) for group in groups]


def _in_equilibrium(equations: Equations, values: Values) -> bool:
    entries = equations.coordinates.values()
    temperatures = [entry["temperature"] for entry in entries]
    if equations.processes or not names_in(*temperatures) <= values.keys():
        return False
    forces = [entry["force"] for entry in entries]
    unforced = names_in(*forces) <= values.keys() and not any(evaluate(f, values) for f in forces)
    levels = {float(evaluate(tree, values)) for tree in temperatures}
    return unforced and len(levels) == 1 and min(levels) > 0


def _terms_with(tree: Tree, names: set[str]) -> Tree:
    """A sum without its other terms, which may be infinite where their own variables are 0."""
    if tree[0] == "+":
        return "+", *(_terms_with(term, names) for term in tree[1:])
    return tree if names_in(tree) & names else number(0)


def _weights(equations: Equations, system: System, at: Values, group: list[str]) -> Boltzmann:
    """Boltzmann's weights of the potential alone, with all other variables at their values in
    `at`."""
    temperature = float(evaluate(equations.coordinates[group[0]]["temperature"], at)) or 1e-100
    potential = _terms_with(system.potential, set(group))
    periods = {x: evaluate(period, at) for x, period in equations.rings.items() if x in group}

    def energy(point: list[np.ndarray]) -> np.ndarray:
        place = dict(zip(group, point, strict=True))
        found = np.asarray(evaluate(potential, at | place)) / temperature
        for x, period in periods.items():
            found = np.where((place[x] >= 0) & (place[x] < period), found, np.inf)
        return found

    with np.errstate(all="ignore"):
        return Line(energy) if len(group) == 1 else Space(energy, len(group))


def _time_around_rings(equations: Equations, draw: Draw, values: Values) -> float:
    """A first guess of how long they take to settle: eight times that of free diffusion."""
    at = values | draw(256, np.random.default_rng(0))
    times = [0.0]
    for x, period in equations.rings.items():
        sizes = {
            part: np.mean(evaluate(tree, at)) for part, tree in equations.coordinates[x].items()
        }
        if sizes["temperature"] > 0 and sizes["friction"] > 0:
            diffusion = sizes["temperature"] / sizes["friction"]
            times.append((evaluate(period, at) / (2 * np.pi)) ** 2 / diffusion)
            times.append(sizes.get("mass", 0) / sizes["friction"])
    return float(f"{8 * max(times):.2g}")


def _guess(
    equations: Equations,
    system: System,
    values: Values,
    starts: dict[str, Tree],
    count: int,
    rng: np.random.Generator,
    weights: dict[tuple[str, ...], Boltzmann],
) -> State:
    state = {name: np.zeros(count) for name in system.drift}
    state |= {name: rng.choice([-1.0, 1.0], count) for name in system.flip_rate}
    for group, boltzmann in weights.items():
        state |= zip(group, boltzmann.draw(count, rng), strict=True)
    state |= {name: _drawn(tree, values, count, rng) for name, tree in starts.items()}
    for components in equations.directions:
        length = np.linalg.norm([state[name] for name in components], axis=0)
        state |= {name: state[name] / length for name in components}
    for name, entry in equations.coordinates.items():
        if "mass" in entry:
            variance = evaluate(("/", entry["temperature"], entry["mass"]), values | state)
            state[f"{name}_dot"] = np.sqrt(np.abs(variance)) * rng.standard_normal(count)
    return state


def start_of(
    equations: Equations,
    system: System,
    values: Values,
    starts: dict[str, Tree],
    settle: float | None,
    periodic: bool,
) -> Start:
    """Raises ValueError if there is no steady state, or no way to it."""
    means_steady = bool(settle) or not starts
    if means_steady and is_linear(system) and (moments := gaussian(system, values)):
        return Start(
            _gaussian_draw([*system.drift], *moments), 0, "from the exact Gaussian steady state"
        )
    at = values | dict.fromkeys(system.drift, 0.0) | dict.fromkeys(system.flip_rate, 1.0)
    groups = _groups(system, [x for x in equations.coordinates if x not in starts])
    weights = {}
    for group in (each for each in groups if len(each) <= MOST_DIMENSIONS):
        try:
            weights[tuple(group)] = _weights(equations, system, at, group)
        except UnconfinedError as error:
            name = group[error.args[0]]
            if equations.coordinates[name]["force"] == number(0):
                fix = f"make it grow on both sides, or give model.coordinates.{name}.start"
                problem = f"does not confine {name} at the initial controls"
                raise ValueError(f"model.potential: {problem}; {fix}") from None
    draw = partial(_guess, equations, system, values, starts, weights=weights)
    exact = len(weights) == len(groups) and all(each.exact for each in weights.values())
    if exact and not starts and _in_equilibrium(equations, values):
        return Start(draw, 0, "from Boltzmann's weights, exactly")
    all_given = starts.keys() >= {*equations.coordinates, *equations.processes}
    if settle is None and not all_given and not periodic:  # a cycle settles by itself
        settle = _time_around_rings(equations, draw, values) or None
    if settle is None and not all_given and not periodic:
        problem = "is needed, since the steady state of these equations is not known"
        fix = "give a time to relax for, or a start for every variable"
        raise ValueError(f"model.settle: {problem}; {fix}")
    words = "from their starts" if starts else "from a guess"
    return Start(draw, settle or 0, f"{words}, and settle for {settle:g}" if settle else words)
