"""Whether equations make sense on the states that they reach. Each raises ValueError if not."""

from collections.abc import Mapping

import numpy as np

from sims._equations.inspect.survey import EACH, SETTINGS
from sims._equations.language.spec import Equations
from sims._equations.symbolic.system import System
from sims._expressions import COMPARISONS, Tree, evaluate, names_in, nodes
from sims._model import State

Values = Mapping[str, np.ndarray | float]
_NEVER_NEGATIVE = ("mass", "period", "friction", "temperature", "flip_rate")
_STEPS = {"sign", "floor", *COMPARISONS}
_SMALLEST_JUMP = 0.003  # of an energy in units of the temperature, or of a logarithm
_POINTS = 4000  # along a line


def jumps_with(tree: Tree, names: set[str]) -> bool:
    return any(node[0] in _STEPS and names_in(node) & names for node in nodes(tree))


def place_of(tree: Tree, at: Values, k: int) -> str:
    """The values of a tree's names in state k, for a message."""
    values = {name: np.ravel(at[name]) for name in sorted(names_in(tree))}
    pairs = [f"{name.lstrip('#')} = {each[k % len(each)]:.4g}" for name, each in values.items()]
    return f" at {', '.join(pairs)}" if pairs else ""


def first_undefined(trees: Mapping[str, Tree], at: Values) -> str | None:
    """The first of these that is not finite somewhere: its key, its guilty part and the place."""
    for key, tree in trees.items():
        if (finite := np.isfinite(evaluate(tree, at))).all():
            continue
        k = int(np.argmin(finite))
        point = {name: np.broadcast_to(at[name], finite.shape).flat[k] for name in names_in(tree)}
        guilty = [node for node in nodes(tree) if not np.isfinite(evaluate(node, point))][-1]
        part = {"/": "a division", "^": "a power", "*": "a product"}.get(guilty[0], guilty[0])
        return f"model.{key}: {part} in it is not finite{place_of(tree, point, 0)}"
    return None


def require_signs(equations: Equations, at: Values) -> None:
    """Refuses a part with the wrong sign, among the expressions whose names all have values."""
    for key, entry, part in equations.parts():
        if part not in _NEVER_NEGATIVE or not at.keys() >= names_in(entry[part]):
            continue
        values = np.atleast_1d(evaluate(entry[part], at))
        positive = part in ("mass", "period") or (part == "friction" and "mass" not in entry)
        good = np.isfinite(values) & (values > 0 if positive else values >= 0)
        if not good.all():
            k = int(good.argmin())
            found = f"{values[k]:g}{place_of(entry[part], at, k)}"
            fix = f"keep it {'above' if positive else 'at least'} 0 within the bounds"
            raise ValueError(f"model.{key}: the {part} is {found}; {fix}")


def require_finite_start(equations: Equations, system: System, first: State) -> None:
    at = {name: values[:EACH] for name, values in first.items()}
    for name in system.flip_rate:
        if (np.abs(at[name]) != 1).any():
            raise ValueError(f"model.processes.{name}.start: a flip is ±1; give one of them")
    for name in system.drift:
        if not np.isfinite(
            evaluate(("+", system.potential, system.drift[name], system.noise[name]), at)
        ).all():
            problem = (
                first_undefined(equations.by_key(), at)
                or f"model: the motion of {name} is not finite"
            )
            raise ValueError(f"{problem}, where trajectories start; mend it, or give a start")


@np.errstate(all="ignore")
def find_jump(tree: Tree, at: Values, unit: np.ndarray | float) -> int | None:
    """Along the first axis: where one of its steps switches and it jumps, and has no mere kink."""
    steps = [node for node in nodes(tree) if node[0] in (*_STEPS, "atan2")]
    if not steps:
        return None
    values = evaluate(tree, at)
    switches = np.zeros(np.shape(values), bool)[1:]
    for step in steps:
        change = np.diff(evaluate(step, at) + np.zeros(np.shape(values)), axis=0)
        switches |= np.abs(change) > (np.pi if step[0] == "atan2" else 0)
    rises = np.diff(values, axis=0)
    expected = np.median([rises[:-2], rises[1:-1], rises[2:]], axis=0)
    jumps = switches[1:-1] & (np.abs(rises[1:-1] - expected) > _SMALLEST_JUMP * unit)
    return int(np.argwhere(jumps)[0, 0]) + 1 if jumps.any() else None


def line_through(visited: State, name: str) -> State:
    """(points, settings): what a variable visits and more, through a state of each setting."""
    low = visited[name].min()
    high = visited[name].max()
    margin = 0.5 * (high - low)
    at = {key: values[-SETTINGS * EACH :: EACH] for key, values in visited.items()}
    return at | {name: np.linspace(low - margin, high + margin, _POINTS)[:, None]}


def require_continuity(equations: Equations, visited: State) -> None:
    """The derivative of a step is an infinite force, which no time step feels."""
    for x, entry in equations.coordinates.items():
        temperature = np.median(evaluate(entry["temperature"], visited))
        energies = temperature or np.ptp(evaluate(equations.potential, visited))
        moved_by_friction = f"{x}_dot" if "mass" in entry else x
        for key, tree, name, unit in (
            ("potential", equations.potential, x, energies),
            (f"coordinates.{x}.friction", ("log", entry["friction"]), moved_by_friction, 1),
        ):
            if name not in names_in(tree):
                continue
            line = line_through(visited, name)
            if (k := find_jump(tree, line, unit)) is not None:
                fix = "make it continuous, for example with tanh in place of a step"
                raise ValueError(f"model.{key}: jumps near {name} = {line[name][k, 0]:.3g}; {fix}")


def require_periodic(equations: Equations, visited: State, axis: str, side: float) -> None:
    where = "in the box" if axis in equations.box else "on the ring"
    anywhere = np.random.default_rng(0).uniform(0, side, len(visited[axis]))
    moving = [equations.gathered[name] for name in equations.gathered_in(*equations.trees)]
    means = [("mean(...)", each.term) for each in moving if each.kind == "mean"]
    for key, tree in [*equations.by_key().items(), *means]:
        here = evaluate(tree, visited | {axis: anywhere})
        there = evaluate(tree, visited | {axis: anywhere + side})
        if np.nanquantile(np.abs(there - here), 0.99) > 1e-3 * np.ptp(np.nan_to_num(here)):
            fix = f"write a distance as nearest({axis} - c), and a tilt as a force"
            raise ValueError(f"model.{key}: is not periodic {where} along {axis}; {fix}")


def keeps_detailed_balance(equations: Equations, flip: str, visited: State) -> bool:
    """Whether rate / reverse rate = exp(−ΔU / T), for a coordinate's T or for any constant one."""
    rate, flipped = equations.processes[flip]["flip_rate"], visited | {flip: -visited[flip]}
    with np.errstate(all="ignore"):
        affinity = np.log(evaluate(rate, flipped) / evaluate(rate, visited)) + 0 * visited[flip]
        rise = evaluate(equations.potential, flipped) - evaluate(equations.potential, visited)
        temperatures = [evaluate(e["temperature"], visited) for e in equations.coordinates.values()]
        temperatures.append(evaluate(equations.temperature, visited))
        temperatures.append(np.abs(np.median(np.nan_to_num(rise / affinity, posinf=np.inf))))
        misses = [np.abs(affinity - rise / each) for each in temperatures if np.all(each < np.inf)]
        return any(np.mean(miss < 1e-3) > 0.95 for miss in misses)
