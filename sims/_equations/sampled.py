"""A model from equations, by Langevin trajectories on its generated kernel."""

from typing import Any, ClassVar

import numpy as np

from sims._equations.base import FromEquations
from sims._equations.survey import needs_float64, usual_step
from sims._equations.system import TILE, compiled
from sims._expressions import Tree, evaluate
from sims._kernels import LANES, aligned, new_streams
from sims._model import Setting, State

_LOOKS = 2048  # trajectories with which to see whether a start has settled


class Sampled(FromEquations):
    block: ClassVar = 2048

    _real: Any = np.float32

    def prepare(self, setting: Setting) -> str | None:
        warning, span = super().prepare(setting), setting.duration + setting.hold
        usual, stable = self._steps_for(setting)
        too_large = self.choose_dt(usual, max(min(5 * usual, 0.2 * stable), 1.4 * usual))
        if min(self.dt, span) > stable:
            fix = f"use {usual:.2g}, or leave dt out to have it chosen"
            raise ValueError(f"model.dt: {self.dt:g} is unstable for these equations; {fix}")
        if self._needs_float64(span):
            self._real = np.float64
        return too_large or warning

    def _steps_for(self, setting: Setting) -> tuple[float, float]:
        return usual_step(self.form.system, self._visited, setting.duration + setting.hold)

    def _needs_float64(self, span: float) -> bool:
        return needs_float64(self.form.system, self._visited, self.dt, span)

    def explanation(self) -> list[str]:
        return [*super().explanation(), f"Steps of {self.dt:g} at most, in {self._real.__name__}."]

    def doubt(self, setting: Setting) -> str | None:
        """Whether to settle for as long again changes the energy, or a coordinate's spread."""
        if not self._start.settle or not self.looks:
            return None
        rng, looks = np.random.default_rng(0), []
        first = self.start(setting.initial, self.looks, rng)
        state = {name: array[None] for name, array in first.items()}
        for _ in range(2):
            self.settle(state, setting.initial, rng)
            looks.append(self._signs_of_settling(state))
        for name, before in looks[0].items():
            change = looks[1][name] - before
            if abs(change.mean()) > 4 * change.std() / change.size**0.5:
                problem = f"have not settled after {self._start.settle:g}: {name} still changes"
                return f"model.settle: trajectories {problem}; settle for longer"
        return None

    @property
    def looks(self) -> int:
        return _LOOKS

    def _signs_of_settling(self, state: State) -> State:
        signs = {"the energy": state["#energy"]}
        for name in self.form.equations.coordinates:
            signs[name] = state[name]
            signs[f"the spread of {name}"] = (state[name] - state[name].mean()) ** 2
        return signs

    def open_books(self, state: State) -> None:
        shape = state["#controls"].shape[:-1]
        state |= {name: np.zeros(shape) for name in ("work", *self.form.system.rates)}
        state["#energy"] = self._value(self.form.system.energy, state)

    def _value(self, tree: Tree, state: State) -> np.ndarray:
        controls = state["#controls"]
        found = evaluate(tree, self.values(np.moveaxis(controls, -1, 0)) | state)
        return np.broadcast_to(found, controls.shape[:-1])

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        state = self._start.draw(count, rng) | {"#controls": np.tile(controls, (count, 1))}
        self.open_books(state)
        return state

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        if self._start.settle:
            self.advance(state, np.array([self._start.settle]), controls[None, :, None, None], rng)
            self.open_books(state)

    def _more_constants(self, at: State) -> State:
        return {}

    def _table(self, state: State, h: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The coefficients as (slices, protocols, coefficients, count or 1)."""
        last = np.moveaxis(state["#controls"], -1, 0)[None]
        last = last[..., :1] if (last == last[..., :1]).all() else last
        shape = np.broadcast_shapes(last.shape[1:], controls.shape[1:])
        pieces = [np.broadcast_to(each, (len(each), *shape)) for each in (last, controls)]
        path = np.concatenate(pieces)
        at = self.values(path[1:].swapaxes(0, 1)) | {"#h": h[:, None, None]}
        at |= {f"#before {name}": path[:-1, k] for k, name in enumerate(self.controls)}
        at |= self._more_constants(at)
        coefficients = self.form.system.coefficients
        table = np.empty((len(h), shape[1], len(coefficients), shape[2]), self._real)
        with np.errstate(all="ignore"):
            for k, tree in enumerate(coefficients):
                table[:, :, k] = evaluate(tree, at)
        state["#controls"] = np.broadcast_to(np.moveaxis(path[-1], 0, -1), state["#controls"].shape)
        return table

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        system = self.form.system
        steps = self.steps(durations)
        protocols, count = state["work"].shape
        table = self._table(state, durations / np.maximum(steps, 1), controls)
        feedback, rows = table.shape[-1] > 1, count // LANES
        table = np.broadcast_to(table, (*table.shape[:-1], count if feedback else LANES))
        table = table.reshape(-1, table.shape[-1] // LANES, LANES)
        table = aligned(table.swapaxes(0, 1), self._real)
        # Spare rows, since fields that lie a power of two apart would evict each other.
        body = aligned(np.zeros((protocols, len(system.own), count + TILE * LANES)), self._real)
        for k, name in enumerate(system.own):
            if name in system.variables:
                body[:, k, :count] = state[name]
        common = aligned(np.array([state[name][0] for name in system.common]), self._real)
        lanes = body.reshape(-1, rows + TILE, LANES), common.reshape(-1, rows, LANES)
        compiled(system.sources[feedback])(*lanes, new_streams(rng, rows), table, steps, protocols)
        for k, name in enumerate(system.own):
            moved = body[:, k, :count]
            state[name] = moved.astype(float) if name in system.variables else state[name] + moved
        for name, moved in zip(system.common, common, strict=True):
            state[name] = np.broadcast_to(moved.astype(float), (protocols, count))

    def observe(self, state: State) -> State:
        """Heat is what the first law leaves."""
        stored = self._value(self.form.system.energy, state) - state["#energy"]
        books = {"work": state["work"], "heat": state["work"] + state["#0"] - stored}
        trees = self.form.system.observables
        return books | {name: self._value(tree, state | books) for name, tree in trees.items()}

    def measure(self, state: State) -> State:
        trees = self.form.equations.measurements
        return {name: self._value(tree, state) for name, tree in trees.items()}

    def snapshot(self, state: State) -> State:
        return {"position": np.stack([state[name] for name in self.form.axes], axis=-1)[:, :, None]}
