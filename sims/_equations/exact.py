"""A linear model without noise in its results: its means and covariances obey linear equations.

The mean of any quadratic function is a weighted sum of its values at a few fixed probes. Those
weights stand for the moments here, so that every expression is simply evaluated at the probes.
"""

import itertools
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from scipy.linalg import expm

from sims._equations.base import FromEquations
from sims._equations.start import gaussian, is_linear
from sims._equations.system import System
from sims._expressions import Tree, degree, evaluate
from sims._model import Setting, State

_MOST_VARIABLES = 8


def is_solvable(system: System) -> bool:
    degrees = dict.fromkeys(system.variables, 1) | dict.fromkeys([*system.rates, "work", "heat"], 2)
    trees = [system.energy, *system.rates.values(), *system.observables.values()]
    small = len(system.variables) <= _MOST_VARIABLES
    return small and is_linear(system) and all(degree(tree, degrees) <= 2 for tree in trees)


class Exact(FromEquations):
    batch: ClassVar = 256

    method: Literal["langevin", "exact"] = "exact"

    _probes: State
    _first_weights: np.ndarray
    _generator_parts: tuple[np.ndarray, np.ndarray]

    def prepare(self, setting: Setting) -> str | None:
        warning, system = super().prepare(setting), self.form.system
        if not (moments := gaussian(system, self.values(setting.initial))):
            fix = "add friction or a trap, or give starts and use method: langevin"
            problem = "exact needs a steady state at the initial controls"
            raise ValueError(f"model.method: {problem}; {fix}")
        mean, covariance = moments
        reach = np.array([self._visited[name].std() for name in system.drift])
        unit, size = np.where(reach > 0, reach, 1), len(mean)
        # In these units, and about the mean, the monomials are z_i z_j, where z_0 is 1.
        pairs = np.array([*itertools.combinations_with_replacement(range(size + 1), 2)])
        axes = np.vstack([np.zeros(size), np.eye(size)])
        z = np.array([-axes[i] if i == j else axes[i] + axes[j] for i, j in pairs])
        self._probes = dict(zip(system.drift, (mean + unit * z).T, strict=True))
        full, (i, j) = np.column_stack([np.ones(len(z)), z]), pairs.T
        to_weights = np.linalg.inv((full[:, i] * full[:, j]).T)
        second = np.pad(covariance / np.outer(unit, unit), (1, 0))
        second[0, 0] = 1
        self._first_weights = to_weights @ second[i, j]
        # The monomials' first and second derivatives at the probes, for Itô's formula.
        is_i, is_j = axes.T[:, i, None], axes.T[:, j, None]
        slopes = (is_i * full[:, j].T + is_j * full[:, i].T) / unit[:, None, None]
        curvatures = is_i * is_j * np.ones(len(z)) / unit[:, None, None] ** 2
        self._generator_parts = to_weights @ slopes, to_weights @ curvatures
        return warning

    def explanation(self) -> list[str]:
        return [*super().explanation(), "They are linear, so means and covariances are solved for."]

    def _at_probes(self, tree: Tree, controls: np.ndarray, more: State | None = None) -> np.ndarray:
        """(…, probes), for controls of shape (…, controls)."""
        at = self.values(np.moveaxis(controls, -1, 0)[..., None]) | self._probes | (more or {})
        return np.broadcast_to(evaluate(tree, at), (*controls.shape[:-1], len(self._first_weights)))

    def _mean(self, tree: Tree, state: State, books: State | None = None) -> np.ndarray:
        more = {name: array[..., None] for name, array in (books or {}).items()}
        return (self._at_probes(tree, state["#controls"], more) * state["#weights"]).sum(axis=-1)

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        state = {"#controls": controls[None], "#weights": self._first_weights[None]}
        self.open_books(state)
        return state

    def open_books(self, state: State) -> None:
        state["#energy"] = self._mean(self.form.system.energy, state)
        state |= dict.fromkeys(("work", *self.form.system.rates), 0 * state["#energy"])

    def memory(self, setting: Setting) -> float:
        return 0

    def _propagators(self, durations: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """For rows of controls: from the weights to the later ones, and to the integrals."""
        system, size = self.form.system, len(self._first_weights)
        generator = np.zeros((len(controls), size + len(system.rates), size + len(system.rates)))
        for name, slope, curvature in zip(system.drift, *self._generator_parts, strict=True):
            drift = self._at_probes(system.drift[name], controls)[:, None]
            noise = self._at_probes(system.noise[name], controls)[:, None]
            generator[:, :size, :size] += slope * drift
            generator[:, :size, :size] += curvature * noise**2
        rates = np.stack([self._at_probes(rate, controls) for rate in system.rates.values()], 1)
        scale = np.abs(rates).max(axis=2, keepdims=True) * durations[:, None, None]
        scale = np.where(scale > 0, scale, 1)  # so that the integrals' units do not matter
        generator[:, size:, :size] = rates / scale
        generator *= durations[:, None, None]
        sound = np.isfinite(generator).all(axis=(1, 2), keepdims=True)
        found = np.where(sound, expm(np.where(sound, generator, 0)), np.nan)[..., :size]
        found[:, size:] *= scale
        return found

    def _slices(self, durations: np.ndarray, path: np.ndarray) -> Iterator[np.ndarray]:
        """Each slice's propagators, for controls (slices, protocols, controls)."""
        rows = np.dstack([np.broadcast_to(durations[:, None], path.shape[:2]), path])
        as_bytes = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[2]}").ravel()
        _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        distinct = rows.reshape(len(as_bytes), -1)[first]  # protocols share most of their slices
        propagators = self._propagators(distinct[:, 0], distinct[:, 1:])
        return (propagators[chosen] for chosen in which.reshape(path.shape[:2]))

    def close_cycle(self, state: State, durations: np.ndarray, controls: np.ndarray) -> None:
        size = len(self._first_weights)
        cycle = np.eye(size)
        for propagator in self._slices(durations, controls[..., 0].swapaxes(1, 2)):
            cycle = propagator[:, :size] @ cycle
        # The weights sum to 1, which is the multiplier 1. All others must be smaller.
        damped = np.nan_to_num(cycle - self._first_weights[:, None], nan=2, posinf=2, neginf=2)
        stable = np.abs(np.linalg.eigvals(damped)).max(axis=1) < 1 - 1e-9
        closed = np.linalg.solve(np.eye(size) - damped * stable[:, None, None], self._first_weights)
        state["#weights"] = np.where(stable[:, None], closed, np.nan)[:, None]

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        path, size = controls[..., 0].swapaxes(1, 2), len(self._first_weights)
        levels = np.concatenate([state["#controls"].swapaxes(0, 1), path])
        jumps = np.diff(self._at_probes(self.form.equations.potential, levels), axis=0)
        weights, work, integrals = state["#weights"][:, 0], 0, 0
        for jump, propagator in zip(jumps, self._slices(durations, path), strict=True):
            work = work + (jump * weights).sum(axis=-1)
            moved = (propagator * weights[:, None]).sum(axis=-1)
            weights, integrals = moved[:, :size], integrals + moved[:, size:]
        state |= {"#weights": weights[:, None], "#controls": path[-1][:, None]}
        gains = [work, *np.transpose(integrals)]
        for name, gain in zip(["work", *self.form.system.rates], gains, strict=True):
            state[name] = state[name] + np.reshape(gain, (-1, 1))

    def observe(self, state: State) -> State:
        system = self.form.system
        stored = self._mean(system.energy, state) - state["#energy"]
        books = {"work": state["work"], "heat": state["work"] + state["#0"] - stored}
        known = books | {name: state[name] for name in system.rates}
        return books | {
            name: self._mean(tree, state, known) for name, tree in system.observables.items()
        }
