"""A model from equations, by Langevin trajectories on its generated kernel."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from sims._equations import diagnosis
from sims._equations.base import RUNNING, Stepped, shared
from sims._equations.inspect.features import has_walls, resolving_step
from sims._equations.inspect.survey import free_variables, scattered
from sims._equations.inspect.time_step import needs_float64, usual_step
from sims._equations.language.spec import DURATION, TIME
from sims._equations.symbolic.system import TILE, Code, cached, compiled
from sims._expressions import Tree, evaluate
from sims._kernels import LANES, aligned, new_streams, require_whole_lanes
from sims._model import Setting, State, Table

_MOST_MOVED_FAR = 4  # variables
_MOST_TABLES = 8


class Sampled(Stepped):
    block: ClassVar = 2048

    _real: Any = np.float32
    _usual_step: float
    _code: Code
    _tables: dict[Any, np.ndarray]
    _free: list[str]
    _scattered: State

    def prepare(self, setting: Setting) -> str | None:
        warning = super().prepare(setting)
        equations = self.form.equations
        system = self.form.system
        guess, stable = self._steps_for(setting)
        usual = resolving_step(equations, system, self._visited, guess)
        self._usual_step = usual
        too_large = self.choose_dt(usual, max(min(5 * usual, 0.2 * stable), 1.4 * usual))
        if min(self.dt, setting.span) > stable:
            fix = f"use {usual:.2g}, or leave dt out to have it chosen"
            raise ValueError(f"model.dt: {self.dt:g} is unstable for these equations; {fix}")
        if self._needs_float64(setting.span + self._start.settle):
            self._real = np.float64
        walls = has_walls(equations, system, self._visited, guess)
        self._code = Code(**cached(partial(self._generated, walls), equations, walls))
        self._free = free_variables(equations, system, self._visited)
        self._scattered, self._tables = {}, {}
        return too_large or warning

    def _generated(self, walls: bool) -> dict[str, Any]:
        """The fields of its `Code`. With `walls`, no step ends where the equations do not hold."""
        from sims._equations.particle.source import particle_code

        return particle_code(self.form.equations, walls)

    def _steps_for(self, setting: Setting) -> tuple[float, float]:
        return usual_step(self.form.equations, self.form.system, self._visited, setting.span)

    def _needs_float64(self, span: float) -> bool:
        return needs_float64(self.form.system, self._visited, self.dt, span)

    def explanation(self) -> list[str]:
        return [*super().explanation(), f"Steps of {self.dt:g} at most, in {self._real.__name__}."]

    @property
    def settles_for(self) -> float:
        return self._start.settle

    @property
    def _held(self) -> list[str]:
        """The coordinates and processes that have a steady state."""
        equations = self.form.equations
        names = [*equations.coordinates, *equations.processes]
        return [name for name in names if name not in self._free or name in equations.rings]

    @property
    def far_starts(self) -> int:
        return 2 * min(len(self._held), _MOST_MOVED_FAR)

    def move_far(self, state: State, way: int) -> None:
        if not self._scattered:
            longest = max(self._start.settle, self._setting.duration)
            self._scattered.update(scattered(self.form.system, self._visited, longest))
            self._wrap(self._scattered)
        order = np.argsort((-1) ** way * self._scattered[self._held[way // 2]], kind="stable")
        extremes = order[: len(order) // 10]
        for name in self._held:
            state[name] = np.resize(self._scattered[name][extremes], state[name].shape)
        self.reset_totals(state)

    def whereabouts(self, state: State) -> State:
        wrapped = dict(state)
        self._wrap(wrapped)
        return {name: wrapped[name] for name in self._held[: self.far_starts // 2]}

    @property
    def unbounded(self) -> set[str]:
        free = [name for name in self._free if name not in self._held]
        return diagnosis.growing_with(self.form.equations, self._visited, free)

    @property
    def chances(self) -> set[str]:
        return diagnosis.counting_events(self.form.equations)

    def signs_of_memory(self, state: State) -> State:
        """A free variable shows only through the drifts."""
        signs = {name: state[name] for name in self.form.system.variables if name not in self._free}
        return signs | {
            name: self._values(self.form.system.drift[name], state) for name in self._free
        }

    def doubts(self, setting: Setting) -> list[str]:
        found = super().doubts(setting)
        if self._start.settle or setting.periodic:
            found += [
                f"model.observables.{name}: grows while trajectories settle, since nothing "
                "confines what it measures; ask for a distance such as x - at(x, 0)"
                for name in sorted(self.unbounded)
            ]
        elif not self.form.starts and (drifting := diagnosis.drift_at_rest(self, setting)):
            problem = f"{drifting} drifts at the initial controls, which should be a steady state"
            found.append(f"model: {problem}; use a smaller model.dt, or smooth what is abrupt")
        return found

    def why_not_finite(self, setting: Setting, protocol: Table) -> str | None:
        return diagnosis.first_failure(self, setting, protocol)

    def names_at(self, state: State) -> dict[str, Any]:
        """The value of every name, in arrays that broadcast."""
        return self.values(np.moveaxis(state["#controls"], -1, 0)) | state

    def _values(self, tree: Tree, state: State) -> np.ndarray:
        """An expression's value for each particle."""
        shape = state[self.form.system.variables[0]].shape
        return np.broadcast_to(evaluate(tree, self.names_at(state)), shape)

    def _mean(self, tree: Tree, state: State) -> np.ndarray:
        return self._values(tree, state)

    def _record(self, state: State, snapshot: str) -> None:
        tree = self.form.equations.snapshots[snapshot][0]
        state[snapshot] = np.array(self._values(tree, state | self._energy_totals(state)))

    def _wrap(self, state: State) -> None:
        for x, period in self.form.equations.rings.items():
            state[x] = state[x] % evaluate(period, self.parameters)

    def reset_totals(self, state: State) -> None:
        self._wrap(state)
        super().reset_totals(state)

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        state = self._start.draw(count, rng) | self._new_state(controls, count)
        self.reset_totals(state)
        return state

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        if self._start.settle:
            self.advance(state, np.array([self._start.settle]), controls[None, :, None, None], rng)
            self.reset_totals(state)

    def _more_constants(self, at: State) -> State:
        return {}

    def _table(self, state: State, durations: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The coefficients as (slices, protocols, coefficients, count or 1)."""
        last = np.moveaxis(state["#controls"], -1, 0)[None]
        last = last[..., :1] if (last == last[..., :1]).all() else last
        shape = np.broadcast_shapes(last.shape[1:], controls.shape[1:])
        pieces = [np.broadcast_to(each, (len(each), *shape)) for each in (last, controls)]
        path = np.concatenate(pieces)
        state["#controls"] = np.broadcast_to(np.moveaxis(path[-1], 0, -1), state["#controls"].shape)
        clock = shared(state[TIME]), shared(state[DURATION]), shared(state[RUNNING])
        steps = self.steps(durations)
        if path.shape[-1] > 1:  # under feedback, no table comes twice
            return self._coefficients(path, durations, steps, *clock)
        # Every block, and every period of a cycle, asks for the same table.
        key = clock, self.dt, path.shape, path.tobytes(), durations.tobytes(), steps.tobytes()
        if key not in self._tables:
            if len(self._tables) >= _MOST_TABLES:
                self._tables.clear()
            self._tables[key] = self._coefficients(path, durations, steps, *clock)
        return self._tables[key]

    def _coefficients(
        self,
        path: np.ndarray,
        durations: np.ndarray,
        steps: np.ndarray,
        now: float,
        duration: float,
        running: float,
    ) -> np.ndarray:
        h = (durations / np.maximum(steps, 1))[:, None, None]
        elapsed = (np.cumsum(durations) - durations)[:, None, None]
        at = self.values(path[1:].swapaxes(0, 1))
        at |= {f"#before {name}": path[:-1, k] for k, name in enumerate(self.controls)}
        at |= {TIME: now + running * elapsed, DURATION: duration}
        at |= {"#h": h, "#tick": running * h, "#infinity": np.inf}
        at |= self._more_constants(at)
        trees = self._code.coefficients
        table = np.empty((len(h), path.shape[2], len(trees), path.shape[3]), self._real)
        with np.errstate(all="ignore"):
            for k, tree in enumerate(trees):
                table[:, :, k] = evaluate(tree, at)
        return table

    def _other_steps(self, durations: np.ndarray) -> np.ndarray:
        """Those of the simulation whose Brownian path this one shares, or else 0."""
        if self._finer is None:
            return np.zeros(len(durations), np.int64)
        return self.on_shared_path(not self._finer).steps(durations)

    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Any:
        code, variables = self._code, self.form.system.variables
        protocols, count = state["work"].shape
        require_whole_lanes(count)
        table = self._table(state, durations, controls)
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

    def jump_costs(self, state: State, before: np.ndarray, after: np.ndarray) -> State:
        potential = self.form.system.potential
        ends = [state | {"#controls": each.transpose(1, 2, 0)} for each in (before, after)]
        rise = self._mean(potential, ends[1]) - self._mean(potential, ends[0])
        return {"work": self.particles * rise, "work_per_particle": rise}

    def measure(self, state: State) -> State:
        trees = self.form.equations.measurements
        return {name: self._mean(tree, state) for name, tree in trees.items()}

    def snapshot(self, state: State) -> State:
        if not self.form.axes:
            return {}
        return {"position": np.stack([state[name] for name in self.form.axes], axis=-1)[:, :, None]}
