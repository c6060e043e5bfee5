"""One particle from equations, by Langevin trajectories on its generated kernel."""

from typing import Any, ClassVar

import numpy as np

from sims._equations.diagnosis import Diagnosed
from sims._equations.inspect.time_step import needs_float64, usual_step
from sims._equations.langevin import Steps
from sims._equations.language.spec import Spec
from sims._equations.symbolic.system import TILE, Code, cached, compiled
from sims._expressions import Tree, evaluate, number
from sims._kernels import LANES, aligned, new_streams, require_whole_lanes
from sims._model import Setting, State

_SECONDS_FOR_A_LINE = 6e-11  # of its kernel, in float32


class Particle(Diagnosed, Spec):
    block: ClassVar = 2048

    _code: Code

    def _steps_for(self, setting: Setting) -> Steps:
        equations, system = self.form.equations, self.form.system
        usual, stable = usual_step(equations, system, self._visited, setting.span)
        return Steps(usual, max(min(5 * usual, 0.2 * stable), 1.4 * usual), stable)

    def _needs_float64(self, span: float) -> bool:
        return needs_float64(self.form.system, self._visited, self.dt, span)

    def _write_kernel(self, walls: bool) -> None:
        def written() -> dict[str, Any]:
            from sims._equations.particle.source import particle_code

            return particle_code(self.form.equations, walls)

        self._code = Code(**cached(written, self.form.equations, walls))

    def step_seconds(self) -> float:
        lines = self._code.sources[0].count(" = ")
        return _SECONDS_FOR_A_LINE * lines * np.dtype(self._real).itemsize / 4

    def steps(self, durations: np.ndarray) -> np.ndarray:
        """A finer step's ends fall between the others', so no drive can hide from both."""
        steps = super().steps(durations)
        return steps + (steps > 0) if self._finer else steps

    def _other_steps(self, durations: np.ndarray) -> np.ndarray:
        """Those of the simulation whose Brownian path this one shares, or else 0."""
        steps = self.steps(durations)
        if self._finer is None:
            return np.zeros_like(steps)
        return steps // 2 if self._finer else 2 * steps + (steps > 0)

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        state = self._start.draw(count, rng) | self._new_state(controls, count)
        self.reset_totals(state)
        return state

    def move_far(self, state: State, way: int) -> None:
        for name, values in self._extremes(way).items():
            state[name] = np.resize(values, state[name].shape)
        self.reset_totals(state)

    def names_at(self, state: State) -> dict[str, Any]:
        return self.values(np.moveaxis(state["#controls"], -1, 0)) | state

    def _mean(self, tree: Tree, state: State) -> np.ndarray:
        return self._values(tree, state)

    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Any:
        code, variables = self._code, self.form.system.variables
        protocols, count = state["work"].shape
        require_whole_lanes(count)
        table = self._table(code.coefficients, state, durations, self._path(state, controls))
        feedback, rows = table.shape[-1] > 1, count // LANES
        table = np.broadcast_to(table, (*table.shape[:-1], count if feedback else LANES))
        table = table.reshape(-1, table.shape[-1] // LANES, LANES)
        table = aligned(table.swapaxes(0, 1), self._real)
        # Spare rows, since fields that lie a power of two apart would evict each other.
        body = aligned(np.zeros((protocols, len(code.own), count + TILE * LANES)), self._real)
        for k, name in enumerate(code.own):
            if name in variables:
                body[:, k, :count] = state[name]
        common = aligned(np.array([state[name][0] for name in code.common]), self._real)
        lanes = body.reshape(-1, rows + TILE, LANES), common.reshape(-1, rows, LANES)
        steps = self.steps(durations), self._other_steps(durations)
        compiled(code.sources[feedback])(*lanes, new_streams(rng, rows), table, *steps, protocols)
        for k, name in enumerate(code.own):
            moved = body[:, k, :count]
            state[name] = moved.astype(float) if name in variables else state[name] + moved
        for name, moved in zip(code.common, common, strict=True):
            state[name] = np.broadcast_to(moved.astype(float), (protocols, count))

    def snapshot(self, state: State) -> State:
        seen = {f"particles.{name}": state[name][..., None] for name in self.form.system.variables}
        if self.form.axes:
            seen["position"] = np.stack([state[x] for x in self.form.axes], axis=-1)[:, :, None]
            rings = self.form.equations.rings
            periods = [evaluate(rings.get(x, number(0)), self._constants) for x in self.form.axes]
            if any(periods):
                seen["period"] = periods + np.zeros_like(seen["position"][:, :, 0])
        return seen
