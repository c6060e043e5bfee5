"""Many particles from equations, on the crowd engine. Each variable has a last axis for them."""

import math
from typing import Any, ClassVar

import numpy as np

from sims._equations.crowd.packing import Lattice, Profile, rows_of
from sims._equations.inspect.checks import jumps_with, require_periodic
from sims._equations.inspect.start import Start
from sims._equations.inspect.survey import settings_within
from sims._equations.inspect.time_step import fastest_rate, has_odd_units, usual_step
from sims._equations.language.spec import ALL_PROCESS_WORK, FORCES_WORK, TIME, unwrapped
from sims._equations.particle.model import Sampled
from sims._equations.symbolic.system import compiled
from sims._expressions import Tree, evaluate, names_in, nodes, number
from sims._kernels import LANES, aligned, new_streams
from sims._kernels.crowd import (
    SKIN,
    coarseness_for,
    from_lanes,
    lengthened_step,
    momentum_for,
    to_lanes,
)
from sims._kernels.neighbours import periodic
from sims._model import Setting, State, Trace, Traceable

_WORK, _PAIR_ENERGY, _DERIVATIVES = range(3)  # the kernel's first tallies
_MOST_DECADES = 9  # from the cutoff inwards


class Crowd(Sampled, Traceable):
    block: ClassVar = LANES
    batch: ClassVar = 1
    pool: ClassVar = 512

    _box: tuple[float, float] | None = None
    _reach: tuple[float, float]
    _diameter: float
    _room: float  # the spread of a lone particle
    _plain_step: float = math.inf  # a longer one gets a momentum
    _decades: int = 2
    _gives_gradients: bool = False

    def _typical(self, part: str, at: State) -> np.ndarray:
        """The size of a part of the positions' equations, at these states."""
        entries = [self.form.equations.coordinates[x] for x in self.form.axes]
        sizes = [np.abs(evaluate(entry.get(part, number(0)), at)) for entry in entries]
        return np.nan_to_num(np.maximum(*sizes))

    def _profile(self, setting: Setting) -> Profile:
        """The pair potential for controls all over the bounds. The first are the initial ones."""
        at = self.values(settings_within(setting))
        zeros = 0 * at[self.controls[0]]
        at = {name: each + zeros for name, each in at.items()}
        return Profile(self.form.equations.pair, at, self._decades)

    def _deep_profile(self, setting: Setting, temperature: float) -> Profile:
        """Down to the distances that matter, however far away the cutoff is."""
        for decades in range(2, _MOST_DECADES + 1):
            self._decades = decades
            profile = self._profile(setting)
            profile.require_sense()
            hard = profile.above_well[-1] > 1e6 * temperature
            within = (profile.r[-1] < 0.03 * self._room) & (
                profile.r[-1] < 0.03 * profile.diameter(temperature, self._room)
            )
            flat = (
                np.abs(profile.force[-1] * profile.r[-1])
                < 3 * np.abs(profile.force * profile.r)[-200]
            )
            if (hard | (within & flat)).all():
                break
        return profile

    def _start_in(self, setting: Setting, starts: dict[str, Tree]) -> Start:
        if self.settle_for is None:
            problem = "is needed, since no crowd's steady state is known"
            raise ValueError(f"model.settle: {problem}; give a time to relax for")
        profile = self._profile(setting)
        axes = self.form.axes
        box = self.form.equations.box
        profile.require_sense()
        cutoff = float(profile.cutoff.max())
        if box:
            width, height = (float(evaluate(side, self.parameters)) for side in box)
            self._box = width, height
            if not 2 * cutoff <= min(width, height):
                fix = f"lower it, or make each side of the box at least {2 * cutoff:g}"
                raise ValueError(f"model.pair.cutoff: {cutoff:g} is above half the box; {fix}")
            anywhere = [("uniform", number(0), side) for side in box]
            starts = dict(zip(axes, anywhere, strict=True)) | starts
        alone = super()._start_in(setting, starts).draw
        lone = alone(4096, np.random.default_rng(0))
        at_first = self.values(setting.initial) | lone
        temperature = float(np.mean(self._typical("temperature", at_first)))
        self._room = max(2 * float(lone[x].std()) for x in axes) or cutoff
        profile = self._deep_profile(setting, temperature)
        profile.require_continuity(temperature)
        diameters = profile.diameter(temperature, self._room)
        self._diameter = float(diameters.flat[0])
        self._reach = (cutoff, SKIN * diameters.max())
        if self._box:
            profile.require_room(rows_of(np.array(self._box), self.particles)[2], temperature)
        points = np.column_stack([lone[x] for x in axes])
        points = points % self._box if self._box else points
        lattice = Lattice(points, self.particles, self._diameter, self._box)

        def draw(count: int, rng: np.random.Generator) -> State:
            """So many particles, one crowd after another."""
            places = lattice.draw(-(-count // self.particles), rng).reshape(-1, 2)[:count]
            return alone(count, rng) | dict(zip(axes, places.T, strict=True))

        words = f"apart on a lattice, and settle for {self.settle_for:g}"
        return Start(draw, self.settle_for, words)

    def _generated(self, walls: bool) -> dict[str, Any]:
        from sims._equations.crowd.source import crowd_code

        return crowd_code(self.form.equations, walls)

    def _steps_for(self, setting: Setting) -> tuple[float, float]:
        """A step must resolve the packed core, whose fastest mode has the stiffness 6 V″, and a
        hard thermal collision on top of that pressure, at a little over 2 V″."""
        at = self._visited
        profile = self._profile(setting)
        axes = self.form.axes
        if self._box:
            for axis, side in zip(axes, self._box, strict=True):
                require_periodic(self.form.equations, at, axis, side)
        trap = np.hypot(*(evaluate(self.form.system.gradient[x], at) for x in axes))
        # A force adds up over the layers of a cluster. In a box it breaks up beyond about ten.
        layers = math.sqrt(min(self.particles, 100) if self._box else self.particles)
        push = 0.3 * np.nanmax(trap) + 0.5 * self._typical("force", at).max()
        packed = push * layers / math.sqrt(3)
        if self._box:
            spacing = rows_of(np.array(self._box), self.particles)[2]
            packed = np.maximum(packed, profile.first(profile.r <= spacing, profile.force))
        hit = packed + 100 * self._typical("temperature", at).max() / self._diameter
        stiffness = max(6 * profile.stiffness(packed).max(), 2.4 * profile.stiffness(hit).max())
        rate = stiffness * self._mobility(0)
        if mass := self._typical("mass", at).max():
            rate = 4 * math.sqrt(stiffness / mass)
        span = max(setting.span, self._start.settle)
        alone, stable = usual_step(self.form.equations, self.form.system, at, 4 * span)
        # Work that is done on the pairs comes from those fastest modes, so they must be accurate.
        works_on_pairs = bool(names_in(*self.form.equations.pair.values()) & {*self.controls})
        pair_step = 1.3 / (4 * rate if works_on_pairs else rate) if rate else math.inf
        # The rest of a crowd's step is of first order.
        usual = 1 / (1 / pair_step + 4 / alone)
        if usual < 1e-8 * setting.duration:
            fix = "soften it, or use fewer particles or narrower bounds"
            problem = f"is so stiff that it needs a dt of {usual:.1g}"
            raise ValueError(f"model.pair.potential: {problem}; {fix}")
        stable = min(stable, 9 / rate if rate else math.inf)
        if mass or works_on_pairs:
            return usual, stable
        self._plain_step = usual
        usual = max(min(lengthened_step(usual, self._slow_rate()), alone / 4), usual)
        return usual, max(stable, 5 * usual)

    def _slow_rate(self) -> float:
        """The rate of the motions that must not lag: in the potential, and past a neighbour."""
        at = self._visited
        mobility = self._mobility(0)
        speed = mobility * self._typical("force", at).max()
        diffusion = mobility * self._typical("temperature", at).max()
        in_potential = fastest_rate([*self.form.system.stiffness.values()], at)
        return float(in_potential + speed / self._diameter + diffusion / self._diameter**2)

    def _mobility(self, dt: float) -> float:
        friction, mass = (self._typical(part, self._visited).min() for part in ("friction", "mass"))
        return 1 / ((friction + mass / dt if dt else friction) or math.inf)

    def _needs_float64(self, span: float) -> bool:
        at = self._visited | {"r": np.array(self._diameter)}
        return (
            has_odd_units([*self.form.equations.trees, *self.form.system.trees], at)
            or not 0.1 < self._diameter < 30
        )

    def prepare(self, setting: Setting) -> str | None:
        chooses = "dt" not in self.model_fields_set
        warning = super().prepare(setting)
        if chooses:
            self._coarseness = coarseness_for(has_momentum=math.isfinite(self._plain_step))
        self._gives_gradients = self._noise_tells_of_controls(setting) and self._is_simple(setting)
        return warning

    def _noise_tells_of_controls(self, setting: Setting) -> bool:
        """Gradients come from the noise that a control's push competes with. That noise must be
        there and be steady, and no control may move the place where a force jumps."""
        system, pair, controls = self.form.system, self.form.equations.pair, {*self.controls}
        pushed = [y for y, drift in system.drift.items() if names_in(drift) & controls]
        if names_in(*pair.values()) & controls:
            pushed += [f"{x}_dot" if f"{x}_dot" in system.drift else x for x in self.form.axes]
        noisy = all(np.all(evaluate(system.noise[y], self._visited) != 0) for y in pushed)
        steady = not names_in(*system.noise.values(), *system.flip_rate.values()) & controls
        jumps = [jumps_with(tree, controls) for tree in (*system.drift.values(), pair["potential"])]
        if names_in(pair["cutoff"]) & controls:
            jumps.append(self._profile(setting).force_jumps)
        return noisy and steady and not any(jumps)

    def _is_simple(self, setting: Setting) -> bool:
        """Whether the controls enter the goal only through the work, which the kernel
        differentiates."""
        equations, works = self.form.equations, ("work", "work_per_particle")
        if equations.snapshots or TIME in names_in(equations.potential):
            return False
        goal = [equations.observables.get(name, ("name", name)) for name in setting.goal - {*works}]
        used = names_in(*(part for tree in goal for part in equations.written_out(tree)))
        if np.isnan(setting.final).any() and "pair_energy" in used:
            used |= names_in(*self.form.equations.pair.values())
        return not used & {*self.controls, *works, "heat", "process_work", ALL_PROCESS_WORK}

    def can_differentiate(self, setting: Setting) -> bool:
        return self._gives_gradients

    def memory(self, setting: Setting) -> float | None:
        return self.settle_for or None

    @property
    def far_starts(self) -> int:
        return 0

    def names_at(self, state: State) -> dict[str, Any]:
        dimensions = state[self.form.axes[0]].ndim
        at = {n: a if a.ndim == dimensions else a[..., None] for n, a in state.items()}
        return self.values(np.moveaxis(state["#controls"], -1, 0)[..., None]) | at

    def _mean(self, tree: Tree, state: State) -> np.ndarray:
        return self._values(tree, state).mean(axis=-1)

    def _energy(self, state: State) -> np.ndarray:
        return self.particles * (super()._energy(state) + state["pair_energy"])

    def _total(self, state: State, name: str) -> np.ndarray:
        """The kernel keeps some running totals for each particle."""
        return state[name].sum(axis=-1) if state[name].ndim > state["work"].ndim else state[name]

    def _energy_totals(self, state: State) -> State:
        totals = super()._energy_totals(state)
        return totals | {
            "work_per_particle": totals["work"] / self.particles,
            "pair_energy": state["pair_energy"],
        }

    def reset_totals(self, state: State) -> None:
        state |= {unwrapped(x): state[x] for x in self.form.axes if unwrapped(x) in self._code.own}
        super().reset_totals(state)
        for name in self.form.system.rates.keys() & self._code.own:
            state[name] = np.zeros_like(state[self.form.axes[0]])

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        drawn = self._start.draw(count * self.particles, rng)
        state: State = {name: array.reshape(count, -1) for name, array in drawn.items()}
        state |= {f"#carry {x}": np.zeros((count, self.particles)) for x in self.form.axes}
        state |= self._new_state(controls, count) | {"pair_energy": np.zeros(count)}
        self.reset_totals(state)
        return state

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        """Even for no time, since the kernel finds the pair energy."""
        self.advance(state, np.array([self._start.settle]), controls[None, :, None, None], rng)
        self.reset_totals(state)

    def _more_constants(self, at: State) -> State:
        """The pair force stops growing inside a core, which shrinks with the step."""
        dt = self.dt / 2 if self._finer else self.dt
        momentum = momentum_for(dt, self._plain_step)
        profile = Profile(self.form.equations.pair, at, self._decades)
        core = profile.core((1 - momentum) * self._mobility(dt) * dt)
        return {"#core": core, "#momentum": np.array(momentum)}

    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the tallies and the totals as (slices + 1, sums, 1, count)."""
        code, count = self._code, state["work"].shape[1]
        durations = np.append(durations, 0)
        controls = np.concatenate([controls, controls[-1:]])
        steps = self.steps(durations)
        table = self._table(state, durations, controls)[:, 0]
        table = np.broadcast_to(table, (*table.shape[:2], count))
        sums = []
        adds_up = {*self.form.system.rates, *map(unwrapped, self.form.axes)}
        fields = np.array([state[name][0] * (name not in adds_up) for name in code.own])
        box = periodic(self._box, self._real)
        for lanes in (slice(first, first + LANES) for first in range(0, count, LANES)):
            body = to_lanes([*fields[:, lanes]], self._real)
            streams = new_streams(rng, self.particles)
            own_table = aligned(table[..., lanes], self._real)
            advance = compiled(code.sources[0])
            sums.append(advance(body, streams, own_table, steps, self._reach, box))
            fields[:, lanes] = from_lanes(body)
        if self._box:
            fields[:2] %= np.reshape(self._box, (2, 1, 1))
        for name, moved in zip(code.own, fields[:, None], strict=True):
            state[name] = state[name] + moved if name in adds_up else moved
        tallies = np.concatenate([each[0] for each in sums], axis=-1)[:, :, None]
        totals = np.concatenate([each[1] for each in sums], axis=-1)[:, :, None]
        state["work"] = state["work"] + tallies[:, _WORK].sum(axis=0)
        state[FORCES_WORK] = state[FORCES_WORK] + totals[:, 0].sum(axis=0)
        state["pair_energy"] = tallies[-1, _PAIR_ENERGY] / self.particles
        return tallies, totals

    def trace(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Trace:
        work = state["work"]
        count = len(self.controls)
        tallies, totals = (each[:-1] for each in self._move(state, durations, controls, rng))
        self._tick(state, durations.sum())
        after, before, features = np.split(tallies[:, _DERIVATIVES:], [count, 2 * count], axis=1)
        scores, other_noise = totals[:, 1 : 1 + count], totals[:, 1 + count :]
        # A slice's controls are in the jumps at both its ends. Where they act through the energy,
        # the slice's own noise adds −2 T scores to ∂U/∂u, which has no mean and is taken out.
        forces = [self.form.equations.coordinates[x]["force"] for x in self.form.axes]
        in_energy = np.array([u not in names_in(*forces) for u in self.controls])[:, None, None]
        temperature = self._typical("temperature", self._visited).mean()
        direct = after.copy()
        direct[:-1] -= before[1:] + 2 * temperature * in_energy * scores[:-1]
        work_so_far = work + np.cumsum(tallies[:, _WORK], axis=0)
        n = self.particles
        return Trace(
            scores,
            other_noise,
            np.concatenate([after, features, tallies[:, _PAIR_ENERGY, None]], axis=1),
            {"work": work_so_far, "work_per_particle": work_so_far / n},
            {"work": direct, "work_per_particle": direct / n},
        )

    def snapshot(self, state: State) -> State:
        position = np.stack([state[x] for x in self.form.axes], axis=-1)
        at = self.values(np.moveaxis(state["#controls"], -1, 0)[..., None])
        temperature = float(self._typical("temperature", self._visited).mean())
        diameter = Profile(self.form.equations.pair, at, self._decades).diameter(
            temperature, self._room
        )
        seen = {"position": position, "diameter": np.broadcast_to(diameter, position.shape[:-1])}
        for node in nodes(self.form.equations.coordinates[self.form.axes[0]]["force"]):
            if node[0] == "cos" and node[1][0] == "name" and node[1][1] in self.processes:
                seen["angle"] = state[node[1][1]]
        if self._box:
            seen["box"] = np.broadcast_to(self._box, (*position.shape[:2], 2))
        return seen
