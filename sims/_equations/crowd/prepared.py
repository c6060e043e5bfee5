"""What a crowd works out before it simulates: its start, its particles' size, and its step."""

import math
from typing import Any

import numpy as np

from sims._equations.crowd import inspection
from sims._equations.crowd.lattice import Lattice
from sims._equations.crowd.neighbourhood import Neighbourhood, ranges_of
from sims._equations.crowd.placement import Placement
from sims._equations.crowd.profile import Profile
from sims._equations.crowd.time_step import Packing, TimeStep
from sims._equations.diagnosis import Diagnosed
from sims._equations.inspect.start import Start
from sims._equations.inspect.survey import EACH, first_states
from sims._equations.inspect.time_step import clocks, has_odd_units
from sims._equations.langevin import Steps
from sims._equations.language.spec import DISTANCE, SPECIES, apart, of_particle
from sims._equations.symbolic.overflow import LARGEST_SPLIT_POWER
from sims._expressions import Tree, degree, evaluate, nodes, number
from sims._kernels.lanes import widest_lanes
from sims._model import Setting, State

_CONTROLS_TRIED = 4096  # all over the bounds, for the ranges
# float32 serves while a step moves a variable by this share of its size, which is 200 roundings.
_LEAST_MOVE = 2e-5
_MOST_STEPS_ADDED = 2e5  # to one total in float32


class PreparedCrowd(Diagnosed):
    _placement: Placement
    _packing: Packing
    _time_step: TimeStep
    _room: float  # the extent of a lone particle
    _start_doubt: str | None = None

    def prepare(self, setting: Setting) -> str | None:
        self._lanes = self._lanes_on_record or widest_lanes()
        chooses = "dt" not in self.model_fields_set
        warning = super().prepare(setting)
        if chooses:
            self._coarseness = self._time_step.coarseness
        return self._start_doubt or warning

    def doubts(self, setting: Setting) -> list[str]:
        at = self._visited
        jump = inspection.jumping_push(self.form.equations, self._neighbourhood(at), at)
        return [*super().doubts(setting), *filter(None, [jump])]

    def _temperature(self, at: dict[str, Any]) -> np.ndarray:
        entries = [self.form.equations.coordinates[x] for x in self.form.equations.space]
        values = [evaluate(entry["temperature"], at) for entry in entries]
        return np.abs(np.max(np.broadcast_arrays(*values), axis=0))

    def _neighbourhood(self, at: State) -> Neighbourhood:
        packing = self._packing
        equations = self.form.equations
        return Neighbourhood(equations, at, self.particles, packing.spacing, packing.diameter)

    def _require_ranges(self, setting: Setting) -> None:
        rng = np.random.default_rng(0)
        shares = np.clip(rng.uniform(-0.2, 1.2, (_CONTROLS_TRIED, len(setting.lower))), 0, 1)
        controls = np.vstack(
            [setting.initial, setting.lower + shares * (setting.upper - setting.lower)]
        )
        equations = self.form.equations
        for axis, side in equations.box.items():
            if not 0 < (length := evaluate(side, self._constants)) < math.inf:
                raise ValueError(f"model.box: the side along {axis} is {length:g}; give a length")
        sides = [evaluate(side, self._constants) for side in equations.box.values()]
        inspection.require_ranges(equations, self.values(controls.T), np.array(sides))

    def _start_in(self, setting: Setting, starts: dict[str, Tree]) -> Start:
        if self.file_of_start():
            self.settle_for = self.settle_for or 0
        if self.settle_for is None:
            problem = "is needed, since no crowd's steady state is known"
            fix = "give a time to relax for, or 0 to begin from your own starts"
            raise ValueError(f"model.settle: {problem}; {fix}")
        equations = self.form.equations
        self._require_ranges(setting)
        values = self.values(setting.initial)
        counts = self.species_counts()
        placement = Placement(
            equations, self.form.system, values, starts, counts, self.file_of_start()
        )
        self._placement = placement
        room = placement.room()
        self._room = float(room.max())
        spacing = math.prod(room.tolist()) ** (1 / len(room)) / self.particles ** (1 / len(room))
        if placement.sides.all():
            spacing = Lattice.widest(self.particles, placement.sides).spacing
        self._packing = Packing(self.particles, spacing or 1, 0, None)
        words = self._put_apart(setting) if equations.pair else "as if each were alone"
        words = f"from {self.file_of_start()}" if self.file_of_start() else words
        settling = f", and settle for {self.settle_for:g}" if self.settle_for else ""
        return Start(placement.sample, self.settle_for, words + settling)

    def _put_apart(self, setting: Setting) -> str:
        """Finds the particles' size, and says how they start. A given start is used if it can
        be."""
        equations, placement = self.form.equations, self._placement
        at = first_states(equations, self._constants, placement.sample, setting)
        around = self._neighbourhood(at)
        at |= dict.fromkeys(equations.gathered, np.zeros(len(at[SPECIES])))
        temperature = self._temperature(at) + 0 * at[SPECIES]
        profile = Profile(
            equations.pair, around.pair(at), around.separation, self._room or math.inf
        )
        profile.require_sense(temperature)
        for table, argument in self.form.looked_up:
            if table.tree(argument) in nodes(equations.pair["potential"]):
                profile.require_within(table, argument, temperature, len(equations.space))
        sizes = profile.diameter(temperature, self._room or math.inf)
        diameter, spacing = float(sizes[:EACH].max()), self._packing.spacing
        if placement.sides.all():
            # A mixture fits as long as its smaller pairs do.
            if profile.is_crushed(spacing, temperature).reshape(-1, EACH).all(axis=1).any():
                problem = f"do not fit in the box, where they would be {spacing:.2g} apart"
                raise ValueError(f"model.particles: {problem}; use fewer, or a larger box")
        else:  # a trap holds them as far apart as they push each other
            spacing = max(self._room, float(sizes.max())) or spacing
        self._packing = Packing(self.particles, spacing, float(sizes[:EACH].min()), profile)
        if placement.is_given:
            if not (
                profile.is_hard(sizes)[:EACH].any() and placement.overlaps(self._packing.diameter)
            ):
                return "from their starts"
            key = "model.start" if self.file_of_start() else "model.coordinates"
            problem = f"{key}: the given start puts hard particles on top of each other"
            if not self.settle_for:
                raise ValueError(f"{problem}; spread it out, or give model.settle a time")
            self._start_doubt = f"{problem}, so each is moved to a free place nearby"
        excluded = profile.excluded_volume(temperature, len(equations.space))[:EACH].mean()
        placement.lay_out(diameter, spacing, float(excluded))
        return "apart on a lattice"

    def _first_states(self, setting: Setting) -> State:
        """With a guess of what they gather."""
        equations = self.form.equations
        first = super()._first_states(setting)
        around = self._neighbourhood(first)
        first |= around.gathered()
        if equations.pair:
            inspection.require_symmetry(equations, around, first)
        inspection.require_smooth_friction(equations, around, first)
        inspection.require_periodic_pairs(equations, around, first)
        return first

    def _steps_for(self, setting: Setting) -> Steps:
        equations, system, at = self.form.equations, self.form.system, self._visited
        self._time_step = TimeStep(equations, system, at, self._neighbourhood(at), self._packing)
        moving = [equations.gathered[name] for name in equations.gathered_in(*system.trees)]
        withins = [each.within for each in moving if each.kind == "sum"]
        shortest = ranges_of(withins, len(equations.species), at).min(initial=math.inf)
        return self._time_step.choose(setting, self._start.settle, shortest)

    def _needs_float64(self, span: float) -> bool:
        """Whether float32 would spoil anything: units far from 1, an offset, or very many steps."""
        equations, system, at = self.form.equations, self.form.system, self._visited
        around = self._neighbourhood(at)
        pair = around.pair(at)
        cutoff = evaluate(equations.pair.get("cutoff", number(math.inf)), pair)
        size = np.maximum(np.minimum(cutoff, self._packing.spacing) / 2, self._packing.diameter)
        pair |= around.separation(size + 0 * at[SPECIES])
        # SymPy takes (σ/r)¹² apart, and its force has two more powers of r.
        exponents = [
            abs(node[2][1])
            for node in nodes(equations.pair.get("potential", number(0)))
            if node[0] == "^" and node[2][0] == "number" and abs(node[2][1]) <= LARGEST_SPLIT_POWER
        ]
        powers = [("^", ("name", DISTANCE), number(-2 - max(exponents, default=0)))]
        if has_odd_units([*equations.trees, *system.trees, *powers], pair):
            return True
        adds_up = equations.integrands or (equations.snapshots and equations.box)
        if (adds_up and self._setting.span / self.dt > _MOST_STEPS_ADDED) or len(
            clocks(system, at)
        ) > 1:
            return True
        for name, drift in system.drift.items():
            noise = np.abs(evaluate(system.noise[name], at))
            move = np.nanmedian(np.abs(evaluate(drift, at)) * self.dt + noise * self.dt**0.5)
            if move < _LEAST_MOVE * np.abs(at[name]).max():
                return True
        return False

    @property
    def _is_convex(self) -> bool:
        """Whether the potential lies below its chords between states that have been heated."""
        at, potential = self._scattered, self.form.system.potential
        others = {name: np.roll(at[name], EACH) for name in self.form.equations.coordinates}
        middles = {name: (at[name] + there) / 2 for name, there in others.items()}
        ends = evaluate(potential, at) + evaluate(potential, at | others)
        return not np.any(2 * evaluate(potential, at | middles) > ends + 1e-9 * np.abs(ends))

    @property
    def _moved_far(self) -> list[str]:
        """Where a lone particle has one well, a longer settling shows all that a far start
        would."""
        equations, system = self.form.equations, self.form.system

        def has_one_well(name: str) -> bool:
            if name in equations.processes:
                return name in system.drift and degree(system.drift[name], {name: 1}) <= 1
            is_linear = degree(equations.coordinates[name]["force"], {name: 1}) <= 1
            return is_linear and (degree(system.gradient[name], {name: 1}) <= 1 or self._is_convex)

        components = {name for each in equations.directions for name in each}
        return [name for name in self._held if name not in components and not has_one_well(name)][
            :2
        ]

    @property
    def _cure_for_drift(self) -> str:
        return "give model.settle a time to relax for"

    def _diameters(self, state: State) -> np.ndarray:
        """For pictures: each particle's, against another of its species."""
        equations = self.form.equations
        shape = state[equations.space[0]].shape
        if not equations.pair:
            return np.full(shape, self._packing.spacing / 4)
        kinds = max(len(equations.species), 1)
        plain = len(self.controls) - equations.node_count
        controls = state["#controls"].reshape(-1, len(self.controls))[:, :plain]
        controls, which = np.unique(controls, axis=0, return_inverse=True)
        controls = controls.repeat(kinds, axis=0)
        at = {name: np.full(len(controls), each[0]) for name, each in self._visited.items()}
        at |= dict(zip(self.controls, controls.T, strict=False))
        at[SPECIES] = np.arange(len(controls), dtype=float) % kinds
        at |= {of_particle(name, side): at[name] for name in [*at] for side in "ij"}

        def separation(r: np.ndarray) -> State:
            return {DISTANCE: r} | {apart(x): r * (k == 0) for k, x in enumerate(equations.space)}

        room = self._room or math.inf
        sizes = Profile(equations.pair, at, separation, room).diameter(self._temperature(at), room)
        species = state.get(SPECIES, np.zeros(shape)).astype(int)
        return np.take_along_axis(
            sizes.reshape(-1, kinds)[which].reshape(*shape[:-1], kinds), species, axis=-1
        )
