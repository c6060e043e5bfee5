"""Questions to a sampled model that take some evaluating or simulating to answer."""

from typing import Any

import numpy as np

from sims._equations.inspect.checks import first_undefined
from sims._equations.langevin import Langevin
from sims._equations.language.spec import HEAT_FLOW, TIME, Equations
from sims._expressions import Tree, evaluate, names_in, rewritten
from sims._model import Setting, State, Table

_TRAJECTORIES, _MOST_STEPS = 2048, 10_000
_SIGNIFICANT = 5  # standard errors
_PIECES = 300  # of a simulation that fails, after each of which it is inspected


def _growing_with(equations: Equations, visited: State, variables: list[str]) -> set[str]:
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


class Diagnosed(Langevin):
    @property
    def unbounded(self) -> set[str]:
        free = [name for name in self._free if name not in self._held]
        return _growing_with(self.form.equations, self._visited, free)

    def doubts(self, setting: Setting) -> list[str]:
        found = super().doubts(setting)
        if self._start.settle or setting.periodic:
            found += [
                f"model.observables.{name}: grows while trajectories settle, since nothing "
                "confines what it measures; ask for a distance such as x - at(x, 0)"
                for name in sorted(self.unbounded)
            ]
        elif not self.form.starts and (drifting := self._drift_at_rest(setting)):
            problem = f"{drifting} drifts at the initial controls, which should be a steady state"
            found.append(f"model: {problem}; {self._cure_for_drift}")
        return found

    @property
    def _cure_for_drift(self) -> str:
        return "use a smaller model.dt, or smooth what is abrupt"

    def _all_names_at(self, state: State) -> dict[str, Any]:
        """Also those that only the kernel needs."""
        return self.names_at(state)

    def _signs(self, state: State) -> State:
        """What is steady in a steady state. A free variable shows only through its drift."""
        system, at = self.form.system, self._all_names_at(state)
        signs = {name: state[name] for name in system.variables if name not in self._free}
        signs |= {name: evaluate(system.drift[name], at) for name in self._free}
        return signs | {"the energy": evaluate(system.energy, at)}

    def _first_state(self, setting: Setting, rng: np.random.Generator) -> State:
        count = max(_TRAJECTORIES // self.particles // 8, 1) * 8
        return {
            name: array[None] for name, array in self.start(setting.initial, count, rng).items()
        }

    @np.errstate(all="ignore")
    def _drift_at_rest(self, setting: Setting) -> str | None:
        """What changes while the initial controls are held, although the start should be steady."""
        rng = np.random.default_rng(0)
        state = self._first_state(setting, rng)
        before = self._signs(state)
        held = np.array([min(setting.span, _MOST_STEPS * self.dt)])
        self.advance(state, held, setting.initial[None, :, None, None], rng)
        after = self._signs(state)
        for name, first in before.items():
            middle = np.mean(first)
            for change in (
                after[name] - first,
                np.abs(after[name] - middle) - np.abs(first - middle),
            ):
                noise = _SIGNIFICANT * np.std(change) / np.sqrt(np.size(change))
                if abs(np.mean(change)) > noise + 0.01 * np.std(first) + 1e-6 * abs(middle):
                    return name
        return None

    def _near_failure(self, before: State, failed: np.ndarray) -> str:
        """A message on the last finite states of trajectories that then failed."""
        equations, system = self.form.equations, self.form.system
        at = {
            name: np.broadcast_to(values, failed.shape)[failed][:1]
            for name, values in self._all_names_at(before).items()
            if name != "#controls"
        }
        moves = np.outer(2.0 ** np.arange(8), [-1, 1]).ravel()
        for name, drift in system.drift.items():
            move = (
                np.abs(evaluate(drift, at)) * self.dt
                + evaluate(system.noise[name], at) * self.dt**0.5
            )
            around = at | {name: at[name] + np.minimum(move, 1e30) * moves}
            if problem := first_undefined(equations.by_key(), around):
                return f"{problem}; mend it, or add a wall"
        place = ", ".join(f"{name} = {at[name][0]:.4g}" for name in system.drift)
        problem = f"a trajectory runs off to infinity from {place}, at t = {at[TIME][0]:.4g}"
        return f"model: {problem}; confine it for all controls, or use a smaller model.dt"

    @np.errstate(all="ignore")
    def why_not_finite(self, setting: Setting, protocol: Table) -> str | None:
        """Simulate in short pieces, and look at every expression after each."""
        equations = self.form.equations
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
        pieces = [(self.settles_for / _PIECES, setting.initial)] * _PIECES
        pieces += zip(
            np.diff(times), values[np.searchsorted(edges, times[:-1], "right") - 1], strict=True
        )
        state = self._first_state(setting, rng)
        for number, (duration, controls) in enumerate(pieces):
            if number == _PIECES:
                self.reset_totals(state)
                self.begin(state, edges[-1])
            before = dict(state)
            self.advance(state, np.array([duration]), controls[None, :, None, None], rng)
            failed = ~np.isfinite(sum(state[name] for name in self.form.system.variables))
            if failed.any():
                return self._near_failure(before, failed)
            if problem := first_undefined(
                equations.by_key() | integrands, self._all_names_at(state)
            ):
                return f"{problem}; mend it"
        at = self._all_names_at(state | self.observe(state))
        for key, trees in observed.items():
            for tree in reversed(trees):
                if names_in(tree) <= at.keys() and (problem := first_undefined({key: tree}, at)):
                    return f"{problem}; mend it"
        return None
