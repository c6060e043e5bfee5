"""What one particle and a crowd share: trajectories on a kernel, with a step that is chosen."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sims._abilities import Costed, Differentiable
from sims._equations.base import RUNNING, Stepped, shared
from sims._equations.inspect.features import has_walls, resolving_step
from sims._equations.inspect.survey import free_variables, scattered
from sims._equations.language.spec import ALL_PROCESS_WORK, DURATION, TIME
from sims._expressions import Tree, evaluate, names_in
from sims._model import Setting, State

_MOST_MOVED_FAR = 4  # variables
_EXTREME = 0.1  # the share of scattered states from which a far start is taken
_MOST_BYTES, _MOST_TABLES = 2e7, 512  # that are kept


class Steps(NamedTuple):
    usual: float  # the one to choose
    harmless: float  # the longest that draws no warning
    stable: float  # the longest that is not refused


class Langevin(Stepped, Differentiable, Costed):
    _real: Any = np.float32
    _free: list[str]
    _heated: State
    _tables: dict[Any, np.ndarray]

    def prepare(self, setting: Setting) -> str | None:
        setting = self._for_survey(setting)
        warning = super().prepare(setting)
        equations, system = self.form.equations, self.form.system
        guess, harmless, stable = self._steps_for(setting)
        usual = resolving_step(equations, system, self._visited, guess)
        too_large = self.choose_dt(usual, harmless * usual / guess)
        if min(self.dt, setting.span) > stable:
            fix = f"use {usual:.2g}, or leave dt out to have it chosen"
            raise ValueError(f"model.dt: {self.dt:g} is unstable for these equations; {fix}")
        if self._needs_float64(setting.span + self._start.settle):
            self._real = np.float64
        self._write_kernel(has_walls(equations, system, self._visited, guess))
        self._free = free_variables(equations, system, self._visited)
        self._tables, self._heated = {}, {}
        return too_large or warning

    @abstractmethod
    def _steps_for(self, setting: Setting) -> Steps: ...

    @abstractmethod
    def _needs_float64(self, span: float) -> bool: ...

    @abstractmethod
    def _write_kernel(self, walls: bool) -> None:
        """With `walls`, no step may end where the equations do not hold."""

    @abstractmethod
    def names_at(self, state: State) -> dict[str, Any]:
        """The value of every name, in arrays that broadcast."""

    def explanation(self) -> list[str]:
        return [*super().explanation(), f"Steps of {self.dt:g} at most, in {self._real.__name__}."]

    # The start

    @property
    def settles_for(self) -> float:
        return self._start.settle

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        if self._start.settle:
            self.advance(state, np.array([self._start.settle]), controls[None, :, None, None], rng)
            self.reset_totals(state)

    @property
    def _held(self) -> list[str]:
        """The coordinates and processes that have a steady state."""
        equations = self.form.equations
        names = [*equations.coordinates, *equations.processes]
        return [name for name in names if name not in self._free or name in equations.rings]

    @property
    def _moved_far(self) -> list[str]:
        return self._held[:_MOST_MOVED_FAR]

    @property
    def far_starts(self) -> int:
        return 2 * len(self._moved_far)

    @property
    def _scattered(self) -> State:
        """States in any well. The model's copies share them."""
        if not self._heated:
            longest = max(self._start.settle, self._setting.duration)
            self._heated.update(scattered(self.form.system, self._visited, longest))
            self._wrap(self._heated)
        return self._heated

    def _extremes(self, way: int) -> State:
        """States in which one variable is as low or as high as it can settle for a while."""
        order = np.argsort((-1) ** way * self._scattered[self._moved_far[way // 2]], kind="stable")
        extremes = order[: int(_EXTREME * len(order))]
        return {name: self._scattered[name][extremes] for name in self._held}

    def whereabouts(self, state: State) -> State:
        wrapped = dict(state)
        self._wrap(wrapped)
        return {name: self._mean(("name", name), wrapped) for name in self._moved_far}

    # What is seen of a state

    def _values(self, tree: Tree, state: State) -> np.ndarray:
        """An expression's value for each particle."""
        shape = state[self.form.system.variables[0]].shape
        return np.broadcast_to(evaluate(tree, self.names_at(state)), shape)

    def _record(self, state: State, snapshot: str) -> None:
        tree = self.form.equations.snapshots[snapshot][0]
        needs_totals = names_in(tree) & {"work", "heat", ALL_PROCESS_WORK}  # they cost an energy
        totals = self._energy_totals(state) if needs_totals else {}
        state[snapshot] = np.array(self._values(tree, state | totals))

    def _wrap(self, state: State) -> None:
        for x, period in (self.form.equations.rings | self.form.equations.box).items():
            state[x] = state[x] % evaluate(period, self._constants)

    def reset_totals(self, state: State) -> None:
        self._wrap(state)
        super().reset_totals(state)

    def jump_costs(self, state: State, before: np.ndarray, after: np.ndarray) -> State:
        potential = self.form.system.potential
        ends = [state | {"#controls": each.transpose(1, 2, 0)} for each in (before, after)]
        rise = self._mean(potential, ends[1]) - self._mean(potential, ends[0])
        return {"work": self.particles * rise, "work_per_particle": rise}

    def measure(self, state: State) -> State:
        trees = self.form.equations.measurements
        return {name: self._mean(tree, state) for name, tree in trees.items()}

    # The coefficients of a kernel

    def _path(self, state: State, controls: np.ndarray) -> np.ndarray:
        """The state's controls and then these, which it moves on to."""
        last = np.moveaxis(state["#controls"], -1, 0)[None]
        last = last[..., :1] if (last == last[..., :1]).all() else last
        shape = np.broadcast_shapes(last.shape[1:], controls.shape[1:])
        pieces = [np.broadcast_to(each, (len(each), *shape)) for each in (last, controls)]
        path = np.concatenate(pieces)
        state["#controls"] = np.broadcast_to(np.moveaxis(path[-1], 0, -1), state["#controls"].shape)
        return path

    def _table(
        self, trees: Sequence[Tree], state: State, durations: np.ndarray, path: np.ndarray
    ) -> np.ndarray:
        """The values of these coefficients, as (slices, protocols, coefficients, count or 1)."""
        clock = shared(state[TIME]), shared(state[DURATION]), shared(state[RUNNING])
        steps = self.steps(durations)
        if path.shape[-1] > 1:  # under feedback, no table comes twice
            return self._coefficients(trees, path, durations, steps, clock)
        # Every block, and every period of a cycle, asks for the same table.
        arrays = path.tobytes(), durations.tobytes(), steps.tobytes()
        key = id(trees), clock, self.dt, self._finer, path.shape, arrays
        if key not in self._tables:
            table = self._coefficients(trees, path, durations, steps, clock)
            held = sum(each.nbytes for each in self._tables.values())
            if held > _MOST_BYTES or len(self._tables) > _MOST_TABLES:
                self._tables.clear()
            self._tables[key] = table
        return self._tables[key]

    def _constants_of_step(self) -> dict[str, float]:
        return {}

    def _coefficients(
        self,
        trees: Sequence[Tree],
        path: np.ndarray,
        durations: np.ndarray,
        steps: np.ndarray,
        clock: tuple[float, float, float],
    ) -> np.ndarray:
        now, duration, running = clock
        h = (durations / np.maximum(steps, 1))[:, None, None]
        elapsed = (np.cumsum(durations) - durations)[:, None, None]
        at = self.values(path[1:].swapaxes(0, 1)) | self._constants_of_step()
        earlier = self.values(path[:-1].swapaxes(0, 1))
        at |= {f"#before {name}": earlier[name] for name in self.form.equations.controls}
        at |= {TIME: now + running * elapsed, DURATION: duration}
        at |= {"#h": h, "#tick": running * h, "#infinity": np.inf}
        # A table ends with the nodes of all patterns, after the jump and before it.
        nodes = self.form.equations.node_count
        table = np.empty((len(h), path.shape[2], len(trees) + 2 * nodes, path.shape[3]), self._real)
        if nodes:
            both = np.concatenate([path[1:, -nodes:], path[:-1, -nodes:]], axis=1)
            table[:, :, len(trees) :] = both.swapaxes(1, 2)
        with np.errstate(all="ignore"):
            for k, tree in enumerate(trees):
                table[:, :, k] = evaluate(tree, at)
        return table
