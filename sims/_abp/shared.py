"""What the models of active Brownian particles share, for one particle or many."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from sims._kernels import require_confinement
from sims._model import Cyclic, Setting, State


class Abp(Cyclic):
    """A sampled state has `position` (…, particles, 2) and `turns`, the angle over 2π."""

    controls: ClassVar = ("kappa", "lambda")
    observables: ClassVar = ("work", "work_per_particle", "r2")
    measurements: ClassVar[tuple[str, ...]] = ("r2", "r_dot_e")

    particles: int = Field(default=1, ge=1, le=100_000)
    sigma: float = Field(default=1, ge=0.01, le=100)
    epsilon: float = Field(default=1, ge=0, le=1000)
    dt: float = Field(default=1e-3, ge=1e-6)  # float32 is tested down to here

    def prepare(self, setting: Setting) -> str | None:
        require_confinement(setting, "kappa")
        if setting.initial[0] < 1e-3:
            raise ValueError(
                "protocol.controls.kappa.initial: takes too long to settle; use 1e-3 or more"
            )
        if setting.lower[1] < 0:
            raise ValueError(
                "protocol.controls.lambda: a speed is never negative; use bounds from 0"
            )
        return None

    def mean_r2(self, state: State) -> np.ndarray:
        squares = np.square(state["position"], dtype=float)
        return np.einsum("pcnd->pc", squares) / self.particles

    def observe(self, state: State) -> State:
        work = state["work"].astype(float)
        return {"work": work, "work_per_particle": work / self.particles, "r2": self.mean_r2(state)}

    def measure(self, state: State) -> State:
        position = state["position"]
        angle = np.float32(2 * np.pi) * state["turns"]
        along = position[..., 0] * np.cos(angle) + position[..., 1] * np.sin(angle)
        return {"r2": self.mean_r2(state), "r_dot_e": along.mean(axis=-1, dtype=float)}

    def snapshot(self, state: State) -> State:
        turns = state["turns"]
        diameter = np.broadcast_to(self.sigma, turns.shape)
        particles = {
            "position": state["position"],
            "angle": 2 * np.pi * turns,
            "diameter": diameter,
        }
        return particles | {"stiffness": state["stiffness"]}
