"""Linear equations, solved through their first two moments.

For dx = f(x) dt + σ dW, Itô's formula gives the mean of any function g:

    d⟨g⟩/dt = ⟨f · ∇g + ½ σ² ∇²g⟩

If f is linear and g quadratic, the right side is quadratic again, so the equations close (Gardiner,
Stochastic Methods, 2009, section 4.5). `moments.py` holds the moments as weights w on fixed points,
which it calls probes. With the running totals q, whose rates are quadratic too,

    d(w, q)/dt = G (w, q)

On a slice the generator G is constant, and exp(G × duration) is the exact propagator. A jump of
the controls leaves w as it is, and does the work ⟨U_after − U_before⟩.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from sims._equations.base import RUNNING, Stepped, shared
from sims._equations.inspect.checks import jumps_with
from sims._equations.inspect.start import gaussian, is_linear
from sims._equations.inspect.time_step import usual_step
from sims._equations.language.spec import ALL_PROCESS_WORK, DURATION, TIME, Equations, Spec
from sims._equations.moments.probes import Probes
from sims._equations.symbolic.system import System
from sims._expressions import Tree, degree, evaluate, names_in
from sims._kernels import ordered_sum
from sims._kernels.linear import MOMENTS, Linear, exponentials, slice_propagators
from sims._model import Setting, State

_MOST_VARIABLES = 8
_STEPS_AT_ONCE = 16
_TOTALS = ("work", "heat", ALL_PROCESS_WORK)
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * 3**0.5 / 6


def _degrees(equations: Equations, system: System) -> dict[str, float]:
    """Each name's degree as a polynomial in the variables. Of degree 2, only the mean is known."""
    degrees: dict[str, float] = dict.fromkeys(system.variables, 1)
    degrees |= dict.fromkeys([*system.rates, *_TOTALS], 2)
    return degrees | {
        name: max(degree(f, degrees), 1) for name, (f, _) in equations.snapshots.items()
    }


def is_solvable(equations: Equations, system: System) -> bool:
    """Whether the equations of the moments close, and are few."""
    degrees = _degrees(equations, system)
    trees = [system.energy, *system.rates.values(), *equations.observables.values()]
    small = [*degrees.values()].count(1) <= _MOST_VARIABLES
    smooth = not jumps_with(equations.potential, {TIME})  # or its rate would miss some work
    return small and smooth and is_linear(system) and all(degree(t, degrees) <= 2 for t in trees)


def _relative_entropy(
    mean: np.ndarray, covariance: np.ndarray, mean_0: np.ndarray, covariance_0: np.ndarray
) -> float:
    """½ (tr R − n − ln det R + δ · C₀⁻¹ δ), with R = C₀⁻¹ C (Kullback, 1959, chapter 9)."""
    ratio = np.linalg.solve(covariance_0, covariance)
    delta = mean - mean_0
    offset = delta @ np.linalg.solve(covariance_0, delta)
    return float(ratio.trace() - len(mean) - np.linalg.slogdet(ratio)[1] + offset) / 2


class Exact(Stepped, Spec, Linear):
    method: Literal["langevin", "exact"] = "exact"

    _probes: Probes
    _first_weights: np.ndarray

    @property
    def _changes_with_time(self) -> bool:
        return TIME in names_in(*self.form.system.trees, *self.form.system.rates.values())

    def prepare(self, setting: Setting) -> str | None:
        warning = super().prepare(setting)
        equations = self.form.equations
        system = self.form.system
        if not (moments := gaussian(system, self.values(setting.initial))):
            fix = "add friction or a trap, or give starts and use method: langevin"
            problem = "exact needs a steady state at the initial controls"
            raise ValueError(f"model.method: {problem}; {fix}")
        mean, covariance = moments
        centre = dict(zip(system.drift, mean, strict=True))
        visited = {name: self._visited[name] for name in centre}
        # A linear snapshot is one more variable, which stands still. So products with it are known.
        for name, (tree, _) in equations.snapshots.items():
            if _degrees(equations, system)[name] == 1:
                centre[name] = evaluate(tree, self.values(setting.initial) | centre)
                visited[name] = evaluate(tree, self._visited)
        self._probes = Probes(
            centre, {name: np.array(np.std(visited[name]) or 1) for name in centre}
        )
        self._first_weights = self._probes.gaussian(covariance)
        if self._changes_with_time:
            # The steps are of fourth order, so they may be longer than those of trajectories.
            usual = 3 * usual_step(equations, system, self._visited, setting.span)[0]
            return self.choose_dt(usual, 3 * usual) or warning
        return warning

    def explanation(self) -> list[str]:
        return [*super().explanation(), "They are linear, so means and covariances are solved for."]

    def _names_at_probes(self, controls: np.ndarray, more: State) -> dict[str, Any]:
        """Every name's value at each probe, for controls (…, controls) and more values (…)."""
        at = self.values([controls[..., k, None] for k in range(controls.shape[-1])])
        return at | {name: array[..., None] for name, array in more.items()} | self._probes.points

    def _at_probes(self, tree: Tree, controls: np.ndarray, more: State) -> np.ndarray:
        """An expression's values, as (…, probes)."""
        found = np.empty((*controls.shape[:-1], len(self._probes)))
        found[...] = evaluate(tree, self._names_at_probes(controls, more))
        return found

    def _mean(self, tree: Tree, state: State) -> np.ndarray:
        return (self._at_probes(tree, state["#controls"], state) * state[MOMENTS]).sum(axis=-1)

    def _copying(self, state: State, snapshot: str) -> np.ndarray:
        """The matrix on the weights that sets a snapshot to its expression."""
        tree = self.form.equations.snapshots[snapshot][0]
        return self._probes.mapping({snapshot: self._at_probes(tree, state["#controls"], state)})

    def _record(self, state: State, snapshot: str) -> None:
        if snapshot in self._probes.points:
            copying = self._copying(state, snapshot)
            state[MOMENTS] = (copying * state[MOMENTS][..., None, :]).sum(axis=-1)
        else:
            tree = self.form.equations.snapshots[snapshot][0]
            state[snapshot] = self._mean(tree, state | self._energy_totals(state))

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        state = self._new_state(controls, 1) | {MOMENTS: self._first_weights[None]}
        self.reset_totals(state)
        return state

    def _generators(self, controls: np.ndarray, clock: State) -> np.ndarray:
        """The matrices G of d(weights, running totals)/dt = G (weights, running totals)."""
        system = self.form.system
        size = len(self._probes)
        width = size + len(system.rates)
        generators = np.zeros((*controls.shape[:-1], width, width))
        at = self._names_at_probes(controls, clock)
        for name in system.drift:
            drift = np.atleast_1d(evaluate(system.drift[name], at))[..., None, :]
            noise = np.atleast_1d(evaluate(system.noise[name], at))[..., None, :]
            generators[..., :size, :size] += self._probes.slopes[name] * drift
            generators[..., :size, :size] += self._probes.curvatures[name] * noise**2
        for k, rate in enumerate(system.rates.values(), size):
            generators[..., k, :size] = evaluate(rate, at)
        return generators

    def _through_driven_slice(
        self, controls: np.ndarray, clock: State, duration: float
    ) -> np.ndarray:
        """The propagator where G depends on t, by Magnus's steps of fourth order:

            exp(h (G₁ + G₂) / 2 + √3 h² [G₂, G₁] / 12),    with G at the two Gauss points

        See Blanes, Casas, Oteo and Ros, Phys. Rep. 470, 151 (2009).
        """
        steps = max(int(self.steps(np.array([duration]))[0]), 1)
        h = duration / steps
        product = np.eye(len(self._probes) + len(self.form.system.rates))
        for first in range(0, steps, _STEPS_AT_ONCE):
            numbers = np.arange(first, min(first + _STEPS_AT_ONCE, steps))
            times = clock[TIME] + clock[RUNNING] * h * np.add.outer(_GAUSS_POINTS, numbers)
            everywhen = np.broadcast_to(controls, (*times.shape, *controls.shape))
            early, late = self._generators(everywhen, clock | {TIME: times[..., None]})
            commutator = late @ early - early @ late
            exponents = h / 2 * (early + late) + h**2 * 3**0.5 / 12 * commutator
            for propagator in exponentials(exponents, len(self._probes)):
                product = propagator @ product
        return product

    def propagators(
        self, state: State, durations: np.ndarray, path: np.ndarray
    ) -> Iterator[np.ndarray]:
        clock = self._clock(state, durations)
        if not self._changes_with_time:
            generators = partial(self._generators, clock={DURATION: clock[DURATION]})
            return slice_propagators(generators, durations, path, len(self._probes))
        slices = zip(path, clock[TIME][:, 0], durations, strict=True)
        return (
            self._through_driven_slice(controls, clock | {TIME: np.array(begins)}, duration)
            for controls, begins, duration in slices
        )

    def _clock(self, state: State, durations: np.ndarray) -> State:
        """The clock, with the time (slices, 1) at which each slice begins."""
        clock = {name: np.array(shared(state[name])) for name in (TIME, DURATION, RUNNING)}
        elapsed = np.cumsum(durations) - durations
        return clock | {TIME: clock[TIME] + clock[RUNNING] * elapsed[:, None]}

    def at_start_of_period(self, state: State) -> np.ndarray:
        """Snapshots are taken anew, or a cycle would never forget."""
        matrix = super().at_start_of_period(state)
        for snapshot in sorted(self.form.equations.snapshots.keys() & self._probes.points.keys()):
            matrix = self._copying(state, snapshot)[:, 0] @ matrix
        return matrix

    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        path = controls[..., 0].swapaxes(1, 2)
        clock = self._clock(state, durations)
        potential = self.form.system.potential
        before = np.concatenate([state["#controls"].swapaxes(0, 1), path[:-1]])
        jumps = self._at_probes(potential, path, clock) - self._at_probes(potential, before, clock)
        weights, totals = self.propagate(state, durations, controls)
        state["#controls"] = path[-1][:, None]
        gains = [ordered_sum((jumps * weights).sum(axis=-1)), *totals.T]
        for name, gain in zip(["work", *self.form.system.rates], gains, strict=True):
            state[name] = state[name] + np.reshape(gain, (-1, 1))

    def can_differentiate(self, setting: Setting) -> bool:
        trees = [*self.form.system.trees, *self.form.system.rates.values()]
        reads_the_clock = names_in(*trees) & {TIME, DURATION} or self.form.equations.snapshots
        return not reads_the_clock and not setting.goal & set(self.distances)

    def tally(self, state: State) -> np.ndarray:
        """The relative entropy from the final steady state, which is Gaussian too."""
        names = [("name", name) for name in self.form.system.drift]
        found = []
        means = np.hstack([self._mean(name, state) for name in names])
        products = np.array([[self._mean(("*", a, b), state)[:, 0] for a in names] for b in names])
        clock = {name: shared(state[name]) for name in (TIME, DURATION)}
        for mean, product, final in zip(means, products.T, state["#controls"][:, 0], strict=True):
            steady = gaussian(self.form.system, self.values(final) | clock)
            if not steady or np.linalg.slogdet(steady[1])[0] <= 0:
                found.append(np.nan)
                continue
            covariance = product - np.outer(mean, mean)
            found.append(_relative_entropy(mean, covariance, *steady))
        return np.array(found)

    def compare(self, mean_tally: np.ndarray, final: np.ndarray) -> State:
        return {"relative_entropy": mean_tally}

    def generators(self, controls: np.ndarray) -> np.ndarray:
        """G for the adjoint, with one more total: −∫ dU within the slices. The work is that total
        and the rise of ⟨U⟩ from start to end, so the adjoint needs no term for the jumps."""
        size = len(self._probes)
        inner = self._generators(controls, {})
        matrices = np.zeros((*inner.shape[:-2], inner.shape[-1] + 1, inner.shape[-1] + 1))
        matrices[..., :-1, :-1] = inner
        potential = self._at_probes(self.form.system.potential, controls, {})
        matrices[..., -1:, :size] = -potential[..., None, :] @ inner[..., :size, :size]
        return matrices

    def first_moments(self, initial: np.ndarray) -> np.ndarray:
        return self._first_weights

    @property
    def normaliser(self) -> np.ndarray:
        return np.ones(len(self._probes))

    def read_out(
        self,
        before: np.ndarray,
        after: np.ndarray,
        ends: tuple[np.ndarray, np.ndarray],
        span: np.ndarray,
    ) -> State:
        """The observables, from the weights and totals at both ends of a protocol."""
        system = self.form.system
        size = len(self._probes)
        first = {MOMENTS: before, "#controls": ends[0]}
        last = {MOMENTS: after[:, :size], "#controls": ends[1], "#energy": self._energy(first)}
        last |= {TIME: span, DURATION: span - self._setting.hold}
        last |= zip(system.rates, after[:, size:].T, strict=False)
        stored = self._mean(system.potential, last) - self._mean(system.potential, first)
        return self.observe(last | {"work": after[:, -1] + stored})
