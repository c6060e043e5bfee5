"""Questions to a sampled model that take some evaluating or simulating to answer."""

from typing import TYPE_CHECKING

import numpy as np

from sims._equations.inspect.checks import first_undefined, jumps_with
from sims._equations.language.spec import DURATION, HEAT_FLOW, TIME, Equations
from sims._expressions import Tree, evaluate, names_in, rewritten
from sims._model import Setting, State, Table

if TYPE_CHECKING:
    from sims._equations.particle.model import Sampled

_TRAJECTORIES, _MOST_STEPS = 2048, 10_000
_SIGNIFICANT = 5  # standard errors
_PIECES = 300  # of a simulation that fails, after each of which it is inspected


def _first_state(model: "Sampled", setting: Setting, rng: np.random.Generator) -> State:
    count = max(_TRAJECTORIES // model.particles // 8, 1) * 8
    return {name: array[None] for name, array in model.start(setting.initial, count, rng).items()}


def growing_with(equations: Equations, visited: State, variables: list[str]) -> set[str]:
    """The observables that grow if these variables have travelled far before the protocol."""
    records = equations.integrands | {name: f for name, (f, _) in equations.snapshots.items()}

    def written_out(node: Tree) -> Tree | None:
        return (
            rewritten(records[node[1]], written_out)
            if node[0] == "name" and node[1] in records
            else None
        )

    found = set()
    for name, observable in equations.observables.items():
        tree = rewritten(observable, written_out)
        here = dict.fromkeys(names_in(tree), np.ones(1)) | visited
        far = {x: visited[x] + 1e6 * (np.abs(visited[x]).max() or 1) for x in variables}
        sizes = [np.abs(evaluate(tree, at)).mean() for at in (here, here | far)]
        if sizes[1] > 1e3 * sizes[0] > 0:
            found.add(name)
    return found


def counting_events(equations: Equations) -> set[str]:
    """The observables with a comparison of anything random."""
    certain = {*equations.controls, *equations.parameters, TIME, DURATION}
    return {
        name
        for name, tree in equations.observables.items()
        if any(jumps_with(part, names_in(part) - certain) for part in equations.written_out(tree))
    }


@np.errstate(all="ignore")
def drift_at_rest(model: "Sampled", setting: Setting) -> str | None:
    """What changes while the initial controls are held, although the start should be steady."""
    rng = np.random.default_rng(0)
    state = _first_state(model, setting, rng)
    energy = model.form.system.energy
    before = model.signs_of_memory(state) | {"the energy": evaluate(energy, model.names_at(state))}
    held = np.array([min(setting.span, _MOST_STEPS * model.dt)])
    model.advance(state, held, setting.initial[None, :, None, None], rng)
    after = model.signs_of_memory(state) | {"the energy": evaluate(energy, model.names_at(state))}
    for name, first in before.items():
        middle = np.mean(first)
        for change in (after[name] - first, np.abs(after[name] - middle) - np.abs(first - middle)):
            noise = _SIGNIFICANT * np.std(change) / np.sqrt(np.size(change))
            if abs(np.mean(change)) > noise + 0.01 * np.std(first) + 1e-6 * abs(middle):
                return name
    return None


def _near_failure(model: "Sampled", before: State, failed: np.ndarray) -> str:
    """A message on the last finite states of trajectories that then failed."""
    equations, system = model.form.equations, model.form.system
    at = {
        name: np.broadcast_to(values, failed.shape)[failed][:1]
        for name, values in model.names_at(before).items()
        if name != "#controls"
    }
    moves = np.outer(2.0 ** np.arange(8), [-1, 1]).ravel()
    for name, drift in system.drift.items():
        move = (
            np.abs(evaluate(drift, at)) * model.dt
            + evaluate(system.noise[name], at) * model.dt**0.5
        )
        around = at | {name: at[name] + np.minimum(move, 1e30) * moves}
        if problem := first_undefined(equations.by_key(), around):
            return f"{problem}; mend it, or add a wall"
    place = ", ".join(f"{name} = {at[name][0]:.4g}" for name in system.drift)
    problem = f"a trajectory runs off to infinity from {place}, at t = {at[TIME][0]:.4g}"
    return f"model: {problem}; confine it for all controls, or use a smaller model.dt"


@np.errstate(all="ignore")
def first_failure(model: "Sampled", setting: Setting, protocol: Table) -> str | None:
    """Simulate in short pieces, and look at every expression after each."""
    equations = model.form.equations
    edges, values = protocol
    rng = np.random.default_rng(0)
    observed = {
        f"observables.{n}": equations.written_out(t) for n, t in equations.observables.items()
    }
    plain = [tree for tree in equations.integrands.values() if HEAT_FLOW not in names_in(tree)]
    integrands = {}
    for key, trees in observed.items():
        if parts := [tree for tree in trees if tree in plain]:
            integrands[key] = ("+", *parts)
    times = np.union1d(edges, np.linspace(0, edges[-1], _PIECES))
    pieces = [(model.settles_for / _PIECES, setting.initial)] * _PIECES
    pieces += zip(
        np.diff(times), values[np.searchsorted(edges, times[:-1], "right") - 1], strict=True
    )
    state = _first_state(model, setting, rng)
    for number, (duration, controls) in enumerate(pieces):
        if number == _PIECES:
            model.reset_totals(state)
            model.begin(state, edges[-1])
        before = dict(state)
        model.advance(state, np.array([duration]), controls[None, :, None, None], rng)
        failed = ~np.isfinite(sum(state[name] for name in model.form.system.variables))
        if failed.any():
            return _near_failure(model, before, failed)
        if problem := first_undefined(equations.by_key() | integrands, model.names_at(state)):
            return f"{problem}; mend it"
    at = model.names_at(state | model.observe(state))
    for key, trees in observed.items():
        for tree in reversed(trees):
            if names_in(tree) <= at.keys() and (problem := first_undefined({key: tree}, at)):
                return f"{problem}; mend it"
    return None
