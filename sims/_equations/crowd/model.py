"""A crowd on the crowd engine. Each of its variables has a last axis for the particles."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from sims._abilities import Trace
from sims._equations.crowd import tracing
from sims._equations.crowd.body import Groups, Kernel
from sims._equations.crowd.frames import heading_of
from sims._equations.crowd.neighbourhood import ball_volume, ranges_of
from sims._equations.crowd.prepared import PreparedCrowd
from sims._equations.language.crowd import OVER_THE_CROWD
from sims._equations.language.spec import (
    FORCES_WORK,
    PAIR_ENERGY,
    PROCESS_WORK,
    SPECIES,
    TIME_WORK,
    Spec,
    unwrapped,
)
from sims._equations.symbolic.system import cached, compiled
from sims._expressions import Tree, names_in
from sims._kernels.crowd import room_for
from sims._kernels.kicks import new_keys
from sims._kernels.lanes import as_lanes
from sims._kernels.neighbours import image_shifts
from sims._model import Setting, State

_WORKS = "work", FORCES_WORK, PROCESS_WORK, TIME_WORK
_PARTICLES_IN_A_CALL, _MOST_IN_A_CALL = 1280, 64  # the second counts trajectories
# Measured costs: a line of a particle's code, one of a pair's, and listing a pair for a move of a
# skin.
_SECONDS_FOR_OWN_LINE, _SECONDS_FOR_PAIR_LINE, _SECONDS_FOR_LISTING = 9e-11, 3.5e-11, 1e-8
_FINE_SETTLING = 1 / 6  # the last share of it, in which the bias of a coarser step is forgotten


class Crowd(PreparedCrowd):
    batch: ClassVar = 1
    pool: ClassVar = 512

    _kernel: Kernel
    _is_traced: bool
    _images: np.ndarray
    _observed: list[str]  # what observables and measurements need from the neighbours

    @property
    def block(self) -> int:  # type: ignore[override]
        """A call takes several groups of a small crowd, which spreads Python's cost."""
        return min(
            max(_PARTICLES_IN_A_CALL // (self._lanes * self.particles), 1) * self._lanes,
            _MOST_IN_A_CALL,
        )

    def _write_kernel(self, walls: bool) -> None:
        self._is_traced = tracing.tells_of_controls(self.form, self._visited, self._packing.profile)
        self._kernel = self._advance_kernel(walls)
        shifts = image_shifts(self._placement.sides)
        self._images = as_lanes(shifts[..., None].repeat(self._lanes, axis=2), self._real)
        equations = self.form.equations
        trees = [*equations.observables.values(), *equations.measurements.values()]
        named = names_in(*trees, *(tree for tree, _ in equations.snapshots.values()))
        self._observed = [name for name in equations.gathered if name in named]

    def _advance_kernel(self, walls: bool) -> Kernel:
        def written() -> dict[str, Any]:
            from sims._equations.crowd.source import advance_code

            return advance_code(self.form.equations, walls, self._is_traced)

        return Kernel(**cached(written, self.form.equations, walls, self._is_traced))

    def _compiled_advance(self) -> Callable[..., Any]:
        return compiled(self._kernel.source)

    def step_seconds(self) -> float:
        """The lanes share their neighbour list, which reaches about one spacing further for
        that."""
        equations, spacing = self.form.equations, self._packing.spacing
        dimensions = len(equations.space)
        own_lines, pair_lines = self._kernel.lines
        seconds = _SECONDS_FOR_OWN_LINE * own_lines
        ranges = ranges_of([*self._kernel.ranges], len(equations.species), self._visited)
        if longest := ranges.max(initial=0):
            if len(equations.box) < dimensions:
                spacing = max(self._packing.diameter, spacing / self.particles ** (1 / dimensions))
            pairs = min(ball_volume(longest / spacing + 1, dimensions), self.particles - 1) / 2
            renewals = self._time_step.move(self.dt) / self._time_step.skin(self.dt, longest)
            seconds += pairs * (
                _SECONDS_FOR_PAIR_LINE * pair_lines + _SECONDS_FOR_LISTING * renewals
            )
        return float(self.particles * seconds * np.dtype(self._real).itemsize / 4)

    # The start

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        """Its totals count from the end of `settle`."""
        state = self._placement.draw(count, rng) | self._new_state(controls, count)
        if not self.form.equations.species:
            del state[SPECIES]
        carries = [name for name in self._kernel.fields if name.startswith("#carry")]
        state |= {name: np.zeros((count, self.particles)) for name in carries}
        unseen = {name: np.zeros((count, self.particles)) for name in self._observed}
        state |= unseen
        self.reset_totals(state)
        return {name: array for name, array in state.items() if name not in unseen}

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        held, time = controls[None, :, None, None], self._start.settle
        if time and self._coarseness > 1:
            coarse = self.model_copy(update={"dt": self._coarseness * self.dt})
            coarse.advance(state, np.array([(1 - _FINE_SETTLING) * time]), held, rng)
            time *= _FINE_SETTLING
        if time:
            self.advance(state, np.array([time]), held, rng)
        self.reset_totals(state)

    def move_far(self, state: State, way: int) -> None:
        rng = np.random.default_rng(way)
        extremes = self._extremes(way)
        name = self._moved_far[way // 2]
        far = {name: rng.choice(extremes[name], state[name].shape[1:])}
        if name in self.form.equations.space:
            far = self._placement.apart(
                {x: state[x][0] for x in self.form.equations.space} | far, rng
            )
        state |= {name: array[None] for name, array in far.items()}

    def memory(self, setting: Setting) -> float | None:
        return self.settle_for or None

    # What is seen of a state

    def _radius(self, kernel: Kernel, path: np.ndarray) -> float:
        """The longest range of its sums under these controls."""
        at = self.values(path.swapaxes(0, 1))
        longest = ranges_of([*kernel.ranges], len(self.form.equations.species), at).max(initial=0)
        sides = self._placement.sides
        if (2 * longest > sides[sides > 0] * (1 + 1e-9)).any():
            raise ValueError(f"a range of {longest:g} is above half the box; narrow the bounds")
        return float(longest)

    def _look(self, state: State, names: list[str]) -> State:
        """What each particle gathers now. All that involves neighbours is seen through this."""
        equations, variables = self.form.equations, self.form.system.variables

        def written() -> dict[str, Any]:
            from sims._equations.crowd.source import look_code

            return look_code(equations, variables, names)

        kernel = Kernel(**cached(written, equations, names))
        shape = state[equations.space[0]].shape
        groups = Groups(count := math.prod(shape[:-1]), self._lanes)
        fields = np.reshape([state[name] for name in kernel.fields], (-1, count, self.particles))
        controls = state["#controls"].reshape(count, -1).T[:, None]
        controls = controls[..., :1] if (controls == controls[..., :1]).all() else controls
        path = np.array([controls, controls])
        tables = groups.tables(
            self._table(kernel.coefficients, state, np.zeros(1), path)[:, 0], self._real
        )
        marks = groups.marks(np.zeros(groups.members.size * self.particles, np.uint32))
        radius, gathered = self._radius(kernel, path), []
        for body, own_marks, table in zip(
            groups.bodies(fields, self._real), marks, tables, strict=True
        ):
            room = room_for(body, len(equations.space), kernel.room)
            compiled(kernel.source)(body, own_marks, table, self._images, radius, room)
            gathered.append(room.sums)
        sums = np.array(gathered)
        for k, name in enumerate(kernel.totals):
            if name in names and equations.gathered[name].kind in OVER_THE_CROWD:
                sums[:, :-1, k] = sums[:, -1:, k]
        seen = zip(kernel.totals, groups.unsorted(sums[:, :-1], marks), strict=True)
        return {name: array.reshape(shape) for name, array in seen if name in names}

    def _seen(self, state: State) -> State:
        missing = any(name not in state for name in self._observed)
        return state | self._look(state, self._observed) if missing else state

    def _all_names_at(self, state: State) -> dict[str, Any]:
        names = [*self.form.equations.gathered]
        return self.names_at(state | self._look(state, names) if names else state)

    def names_at(self, state: State) -> dict[str, Any]:
        dimensions = state[self.form.equations.space[0]].ndim
        at = {n: a if a.ndim == dimensions else a[..., None] for n, a in state.items()}
        return self.values(np.moveaxis(state["#controls"], -1, 0)[..., None]) | at

    def _values(self, tree: Tree, state: State) -> np.ndarray:
        needs_neighbours = names_in(tree) & self.form.equations.gathered.keys()
        return super()._values(tree, self._seen(state) if needs_neighbours else state)

    def _mean(self, tree: Tree, state: State) -> np.ndarray:
        return self._values(tree, state).mean(axis=-1)

    def _energy(self, state: State) -> np.ndarray:
        of_pairs = [("name", PAIR_ENERGY)] if self.form.equations.pair else []
        return self.particles * self._mean(("+", self.form.system.energy, *of_pairs), state)

    def _energy_totals(self, state: State) -> State:
        totals = super()._energy_totals(state)
        return totals | {"work_per_particle": totals["work"] / self.particles}

    def reset_totals(self, state: State) -> None:
        equations = self.form.equations
        self._wrap(state)
        state |= {unwrapped(x): state[x] for x in equations.box if equations.snapshots}
        super().reset_totals(state)
        state |= {name: np.zeros_like(state[equations.space[0]]) for name in equations.integrands}

    def observe(self, state: State) -> State:
        return super().observe(self._seen(state))

    def measure(self, state: State) -> State:
        equations = self.form.equations
        needs_neighbours = equations.gathered_in(*equations.measurements.values())
        return super().measure(self._seen(state) if needs_neighbours else state)

    def snapshot(self, state: State) -> State:
        """Also each particle's own variables and named sums, as `particles.NAME`."""
        equations = self.form.equations
        position = np.stack([state[x] for x in equations.space], axis=-1)
        seen = {"position": position, "diameter": self._diameters(state)}
        own = {name: state[name] for name in self.form.system.variables}
        gathered = self._seen(state)
        for name in self._observed:
            if name[0] != "#" or equations.gathered[name].kind == "cluster":
                own.setdefault(name if name[0] != "#" else "cluster", gathered[name])
        seen |= {f"particles.{name}": array for name, array in own.items()}
        if len(heading := heading_of(equations)) == 1:
            seen["angle"] = state[heading[0]]
        elif heading:
            seen["direction"] = np.stack([state[name] for name in heading], axis=-1)
        if equations.species:
            seen["species"] = state[SPECIES].astype(int)
        if equations.box:
            sides = self._placement.sides
            seen["box"] = np.broadcast_to(sides, (*position.shape[:2], len(sides)))
        if equations.box and equations.snapshots:
            followed = [state.get(unwrapped(x), state[x]) for x in equations.space]
            seen["unwrapped"] = np.stack(followed, axis=-1)
        return seen

    # Moving it

    def _constants_of_step(self) -> dict[str, float]:
        dt = self.dt / 2 if self._finer else self.dt
        return self._time_step.constants(dt) | {"#particles": self.particles}

    def _reach(self, path: np.ndarray) -> tuple[float, float]:
        """The radius of the neighbour list, and its skin. Without sums, an empty list lasts."""
        if not (longest := self._radius(self._kernel, path)):
            return 0.0, math.inf
        skin = self._time_step.skin(self.dt, longest)
        return longest + skin, skin

    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> State:
        """Returns the kernel's tallies and totals, each as (slices, 1, count)."""
        kernel, count = self._kernel, state["work"].shape[1]
        # One more slice, of no length, tallies what the last step owes.
        durations = np.append(durations, 0)
        path = self._path(state, np.concatenate([controls, controls[-1:]]))
        table = self._table(kernel.coefficients, state, durations, path)[:, 0]
        # Totals begin at 0, where float32 has the most digits left.
        adds_up = {*self.form.equations.integrands, *map(unwrapped, self.form.equations.box)}
        fields = np.zeros((len(kernel.fields), count, self.particles), self._real)
        for k, name in enumerate(kernel.fields):
            if name in state and name not in adds_up:
                fields[k] = state[name][0]

        groups = Groups(count, self._lanes)
        bodies = groups.bodies(fields, self._real)
        marks = groups.marks(new_keys(rng, groups.members.size * self.particles))
        clock = int(rng.integers(2**56)), 2 if self._finer is False else 1
        shared = self.steps(durations), self._images, self._reach(path), clock
        advance, tables = self._compiled_advance(), groups.tables(table, self._real)
        room = room_for(bodies[0], len(self.form.equations.space), kernel.room)
        tallies = groups.zeros(len(durations), len(kernel.tallies))
        totals = groups.zeros(len(durations), len(kernel.totals))
        for k, body in enumerate(bodies):
            advance(body, marks[k], tables[k], *shared, room, tallies[k], totals[k])

        for name, moved in zip(kernel.fields, groups.unsorted(bodies, marks)[:, None], strict=True):
            if name in state:
                state[name] = state[name] + moved if name in adds_up else moved
        for x, side in zip(self.form.equations.space, self._placement.sides, strict=True):
            state[x] = state[x] % side if side else state[x]
        tallies, totals = (groups.joined(each)[:, :, None] for each in (tallies, totals))
        named = [
            *zip(kernel.tallies, tallies, strict=True),
            *zip(kernel.totals, totals, strict=True),
        ]
        for name, by_slice in named:
            if name in _WORKS:
                state[name] = state[name] + by_slice.sum(axis=0)
        return {name: by_slice[:-1] for name, by_slice in named}

    # Gradients

    def can_differentiate(self, setting: Setting) -> bool:
        return self._is_traced and tracing.covers_goal(self.form.equations, setting)

    def trace(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Trace:
        work = state["work"]
        sums = self._move(state, durations, controls, rng)
        self._tick(state, durations.sum())
        temperature = self._time_step.temperature
        return tracing.trace_of(self.form.equations, sums, work, temperature, self.particles)


class CrowdFromConfig(Crowd, Spec):
    """Its equations are keys of the config."""
