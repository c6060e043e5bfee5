"""What the models of active Brownian particles share, for one particle or many."""

from typing import ClassVar

from pydantic import Field

from sims._expressions import Number
from sims._kernels import require_confinement
from sims._model import Model, Setting


class Abp(Model):
    controls: ClassVar[tuple[str, ...]] = ("kappa", "lambda")
    observables: ClassVar[tuple[str, ...]] = ("work", "work_per_particle", "r2")
    measurements: ClassVar[tuple[str, ...]] = ("r2", "r_dot_e")

    particles: int = Field(default=1, ge=1, le=100_000)
    sigma: float = Field(default=1, ge=0.01, le=100)
    epsilon: float = Field(default=1, ge=0, le=1000)
    dt: float = Field(default=1e-3, ge=1e-6)  # float32 is tested down to here
    settle_for: Number | None = Field(default=None, ge=0, alias="settle")  # only a crowd needs it


def require_sense(setting: Setting) -> None:
    require_confinement(setting, "kappa")
    if setting.initial[0] < 1e-3:
        fix = "use 1e-3 or more"
        raise ValueError(f"protocol.controls.kappa.initial: takes too long to settle; {fix}")
    if setting.lower[1] < 0:
        raise ValueError("protocol.controls.lambda: a speed is never negative; use bounds from 0")
