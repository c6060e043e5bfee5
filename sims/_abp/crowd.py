"""Many active Brownian particles that repel each other: the time step, the start and the work."""

import functools
import math
from typing import ClassVar, Literal

import numpy as np

from sims._abp.crowd_kernel import CUTOFF, advance_crowd, pair_constants, step_constants
from sims._abp.shared import Abp
from sims._kernels import LANES, add_work, aligned, new_streams
from sims._kernels.crowd import (
    SKIN,
    coarseness_for,
    from_lanes,
    lengthened_step,
    momentum_for,
    to_lanes,
)
from sims._model import Setting, State, Trace, Traceable

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_LONGEST_PUSH = 0.15  # of a pair force in one step, in diameters


@functools.lru_cache
def _distance_at(force: float, sigma: float, epsilon: float) -> float:
    """Where the WCA force is `force`."""
    s = np.geomspace(CUTOFF, 0.05, 2000) ** -1.0
    forces = 24 * epsilon / sigma * (2 * s**13 - s**7)
    return sigma / float(np.interp(force, forces, s)) if epsilon else sigma


class Crowd(Abp, Traceable):
    block: ClassVar = LANES
    batch: ClassVar = 1
    pool: ClassVar = 512

    method: Literal["langevin"] = "langevin"

    _plain_step: float  # the longest that needs no momentum

    def _curvature_at(self, force: float) -> float:
        """V″ is about 14 |V′| / r."""
        return 14 * force / _distance_at(force, self.sigma, self.epsilon)

    def _contact_force(self, kappa: float, speed: float) -> float:
        """Between neighbours at the centre, which bears the pressure of the whole cluster."""
        pressure = kappa * self.particles / (2 * math.pi) + speed * math.sqrt(self.particles) / 2
        return pressure * self.sigma / math.sqrt(3)

    def prepare(self, setting: Setting) -> str | None:
        super().prepare(setting)
        kappa, speed = setting.upper
        packed = self._contact_force(kappa, speed)
        # The step must resolve the packed core, whose fastest mode has the rate 6 V″, and a hard
        # thermal collision on top of the pressure, at a little over 2 V″.
        hit = packed + 100 / self.sigma
        rate = max(6 * self._curvature_at(packed), 2.4 * self._curvature_at(hit))
        self._plain_step = 1.3 / (rate + 100 * kappa)
        if self._plain_step < 1e-6:
            raise ValueError(
                "model.particles: this crowd is too dense for any time step that has been tested; "
                "use fewer particles or a lower bound on kappa"
            )
        # The trap, swimming past a neighbour and turning are the motions that must not lag.
        usual = lengthened_step(self._plain_step, rate=kappa + speed / self.sigma + 1)
        chooses = "dt" not in self.model_fields_set
        warning = self.choose_dt(usual, largest=1.4 * usual)
        if chooses:
            self._coarseness = coarseness_for(has_momentum=True)
        if self.dt > min(max(30 * self._plain_step, 5 * usual), 1 / kappa):
            fix = f"use {usual:.2g}, or leave dt out to have it chosen"
            raise ValueError(f"model.dt: {self.dt:g} is unstable for this crowd; {fix}")
        return warning

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        """A sunflower pattern at about the right density."""
        rank = np.arange(self.particles) + 0.5
        spacing = _distance_at(self._contact_force(controls[0], 0) / 2, self.sigma, self.epsilon)
        angle = _GOLDEN_ANGLE * rank + rng.uniform(0, 2 * math.pi, (count, 1))
        direction = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        return {
            "position": (0.55 * spacing * np.sqrt(rank)[:, None] * direction).astype(np.float32),
            "turns": rng.uniform(-0.5, 0.5, angle.shape).astype(np.float32),
            "carry": np.zeros(direction.shape, np.float32),
            "stiffness": np.full(count, controls[0]),
            "work": np.zeros(count),
        }

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        """Twelve relaxation times of R². An active crowd must also sort itself by heading.

        Only the last two need the model's own step, since they forget the bias of a coarser one.
        """
        kappa, speed = controls
        held = controls.reshape(1, 2, 1, 1)
        coarse = self.model_copy(update={"dt": self._coarseness * self.dt})
        coarse.advance(state, np.array([5 / kappa + (2 if speed else 0)]), held, rng)
        self.advance(state, np.array([1 / kappa]), held, rng)

    def memory(self, setting: Setting) -> float:
        """Caged headings take a few rotational times, and R² six of its own in a middling trap."""
        return max(3, 3 / max(setting.lower[0], setting.initial[0] / 4))

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._move(state, durations, controls, rng)

    def trace(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Trace:
        stiffness = np.broadcast_to(controls[:, 0], (len(controls), *state["work"].shape))
        jumps = np.diff(stiffness, axis=0, prepend=state["stiffness"][None])
        work = state["work"]
        moments, totals = self._move(state, durations, controls, rng)
        r2, scores = moments[:, 0], totals[:, :2]
        work_so_far = work + np.cumsum(jumps * r2 / 2, axis=0)
        # A slice's κ is in the jumps at both its ends. Its own noise adds −4 scores to Σ r², which
        # has no mean and is taken out.
        direct = np.zeros_like(scores)
        direct[:, 0] = r2 / 2
        direct[:-1, 0] -= r2[1:] / 2 + 2 * scores[:-1, 0]
        n = self.particles
        return Trace(
            scores,
            totals[:, 2:],
            moments,
            {"work": work_so_far, "work_per_particle": work_so_far / n},
            {"work": direct, "work_per_particle": direct / n},
        )

    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the kernel's tallies and totals, as (slices, sums, 1, count)."""
        position, turns, carry = state["position"][0], state["turns"][0], state["carry"][0]
        body = to_lanes([*np.moveaxis(position, -1, 0), *np.moveaxis(carry, -1, 0), turns])
        steps = self.steps(durations)
        h = (durations / np.maximum(steps, 1))[:, None]
        momentum = momentum_for(self.dt, self._plain_step)
        largest_force = _LONGEST_PUSH * self.sigma / ((1 - momentum) * self.dt)
        core = _distance_at(largest_force, self.sigma, self.epsilon)
        columns = [
            *controls[:, :, 0].swapaxes(0, 1),
            *step_constants(h, momentum),
            *pair_constants(self.sigma, self.epsilon, core),
        ]
        table = np.empty((len(h), len(columns), LANES), np.float32)
        for k, column in enumerate(columns):
            table[:, k] = column
        streams = new_streams(rng, self.particles)
        reach = CUTOFF * self.sigma, SKIN * self.sigma
        moments, totals = advance_crowd(body, streams, aligned(table), steps, reach)
        moved = from_lanes(body)
        position[..., 0], position[..., 1], carry[..., 0], carry[..., 1], turns[:] = moved
        add_work(state, controls[:, 0], moments[:, 0, None])
        # The score of κ is −Σ r·kick, and that of λ is Σ e·kick, with whole kicks.
        totals[:, 0] /= momentum - 1
        totals[:, 1] /= 1 - momentum
        return moments[:, :, None], totals[:, :, None]
