"""An active Ornstein-Uhlenbeck particle in a one-dimensional trap of stiffness α.

    dr = (v − μ α r) dt + √(2D) dW,        τ dv = −v dt + √(2 D₁) dW′

With x = ⟨r²⟩ and y = ⟨r v⟩, a slice of constant α gives off the heat
−½ α Δx + ∫ (D₁ / (τ μ) − α y) dt. A jump of α gives off none.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from sims._abilities import Checkable, Timed
from sims._kernels import (
    add_work,
    moment_generators,
    require_confinement,
    trap_work,
)
from sims._kernels.linear import MOMENTS, Linear
from sims._model import Model, Setting, State, Table


class _Aoup(Model, Timed, Checkable):
    resets_totals: ClassVar = True
    controls: ClassVar = ("alpha",)
    observables: ClassVar = ("work", "heat")
    distances: ClassVar = ("delta",)

    diffusion: float = Field(default=1, ge=0)
    mobility: float = Field(default=1, gt=0)
    persistence_time: float = Field(default=1, gt=0)
    active_diffusion: float = Field(default=2, ge=0)

    def prepare(self, setting: Setting) -> str | None:
        require_confinement(setting, "alpha")
        return None

    def steady_moments(self, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = self.active_diffusion / (1 + self.mobility * self.persistence_time * alpha)
        return (y + self.diffusion) / (self.mobility * alpha), y

    def observe(self, state: State) -> State:
        return {"work": state["work"], "heat": state["heat"]}

    def compare(self, mean_tally: np.ndarray, final: np.ndarray) -> State:
        x, y = self.steady_moments(final[:, 0])
        return {"delta": np.hypot(mean_tally[:, 0] - x, mean_tally[:, 1] - y)}

    def baselines(self, setting: Setting) -> dict[str, Table]:
        """The least work for a passive particle: Schmiedl and Seifert."""
        if np.isnan(setting.final[0]):
            return {}
        scale = self.mobility * setting.duration
        first, last = scale * setting.initial, scale * setting.final
        c = (np.sqrt(1 + 2 * first + first * last) - 1 - last) / (2 + last)
        edges = np.linspace(0, 1, 1001)
        width = 1 + c * (edges[1:, None] + edges[:-1, None]) / 2
        return {
            "schmiedl_seifert": (edges * setting.duration, (first - c * width) / width**2 / scale)
        }


def _no_totals(alpha: float, count: int) -> State:
    return {
        "stiffness": np.full(count, alpha, float),
        "work": np.zeros(count),
        "heat": np.zeros(count),
    }


class AoupExact(Linear, _Aoup):
    """Its moments are (x, y, 1)."""

    method: Literal["langevin", "exact"] = "exact"

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        return {MOMENTS: self.first_moments(controls)[None], **_no_totals(controls[0], 1)}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        moments, totals = self.propagate(state, durations, controls)
        add_work(state, controls[:, 0], moments[..., :1])
        state["heat"] = state["heat"] + totals[:, 1:]

    def tally(self, state: State) -> np.ndarray:
        return state[MOMENTS][:, 0, :2]

    def _coefficients(self, alpha: np.ndarray) -> tuple[np.ndarray | float, ...]:
        """x′ = −2μα x + 2y + 2D,  y′ = −(1/τ + μα) y + D₁/τ."""
        rate, tau = self.mobility * alpha, self.persistence_time
        return 2 * rate, 2, 2 * self.diffusion, 1 / tau + rate, self.active_diffusion / tau

    def generators(self, controls: np.ndarray) -> np.ndarray:
        """The second total is the heat."""
        alpha = controls[..., 0]
        matrices = moment_generators(alpha, 2, *self._coefficients(alpha))
        matrices[..., 4, :] = matrices[..., 3, :]
        matrices[..., 4, 1] -= alpha
        matrices[..., 4, 2] += self.active_diffusion / (self.persistence_time * self.mobility)
        return matrices

    def first_moments(self, initial: np.ndarray) -> np.ndarray:
        return np.array([*self.steady_moments(initial[0]), 1])

    @property
    def normaliser(self) -> np.ndarray:
        return np.array([0, 0, 1])

    def read_out(
        self,
        before: np.ndarray,
        after: np.ndarray,
        ends: tuple[np.ndarray, np.ndarray],
        span: np.ndarray,
    ) -> State:
        energies = {"work": trap_work(before, after, ends), "heat": after[:, 4]}
        return energies | self.compare(after, ends[1])


class AoupLangevin(_Aoup):
    """v moves exactly and r by the trapezoidal rule, so the error is of second order in dt."""

    measurements: ClassVar = ("r2",)
    shares_path: ClassVar = True

    def memory(self, setting: Setting) -> float:
        """Six relaxation times of v, or of r² in a middling trap."""
        stiffness = max(setting.lower[0], setting.initial[0] / 4)
        return max(3 * self.persistence_time, 3 / (self.mobility * stiffness))

    def _noise(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A coarse step on a shared path takes that of two fine ones."""
        draws = 2 if self._finer is False else 1
        return np.asarray(rng.standard_normal((draws, 2, count)).sum(axis=0) / math.sqrt(draws))

    def prepare(self, setting: Setting) -> str | None:
        super().prepare(setting)
        fastest = max(self.mobility * setting.upper[0], 1 / self.persistence_time)
        return self.choose_dt(usual=0.025 / fastest, largest=0.1 / fastest)

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        x, y = self.steady_moments(controls[0])
        v_variance = self.active_diffusion / self.persistence_time
        slope = y / v_variance if v_variance else 0
        v = math.sqrt(v_variance) * rng.standard_normal(count)
        r = slope * v + math.sqrt(x - slope * y) * rng.standard_normal(count)
        return {"r": r, "v": v, **_no_totals(controls[0], count)}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        r, v, tau = state["r"], state["v"][0], self.persistence_time
        for duration, steps, (alpha,) in zip(
            durations, self.steps(durations), controls, strict=True
        ):
            r2 = r**2
            h = duration / max(steps, 1)
            add_work(state, alpha[None], r2[None])
            pull = self.mobility * alpha * h / 2
            memory = math.exp(-h / tau)
            v_spread = math.sqrt(self.active_diffusion / tau * (1 - memory**2))
            rv_sum = -r * v / 2
            for _ in range(steps):
                rv_sum += r * v
                v_noise, r_noise = self._noise(len(v), rng)
                after = memory * v + v_spread * v_noise
                push = (v + after) * h / 2 + math.sqrt(2 * self.diffusion * h) * r_noise
                r, v = ((1 - pull) * r + push) / (1 + pull), after
            state["heat"] += self._slice_heat(alpha, duration, r**2 - r2, (rv_sum + r * v / 2) * h)
        state["r"] = r
        state["v"] = np.broadcast_to(v, r.shape)

    def _slice_heat(
        self, alpha: np.ndarray, duration: np.ndarray, x_change: np.ndarray, y_integral: np.ndarray
    ) -> np.ndarray:
        upkeep = self.active_diffusion / (self.persistence_time * self.mobility)
        return upkeep * duration - alpha * (x_change / 2 + y_integral)

    def measure(self, state: State) -> State:
        return {"r2": state["r"] ** 2}

    def tally(self, state: State) -> np.ndarray:
        r = state["r"]
        return np.stack([(r * r).sum(axis=1), (r * state["v"]).sum(axis=1)], axis=1)

    def snapshot(self, state: State) -> State:
        return {"position": state["r"][..., None, None], "stiffness": state["stiffness"]}
