"""Many active Brownian particles that repel each other: a crowd whose equations are built in."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np

from sims._abp import crowd_kernel
from sims._abp.shared import Abp, require_sense
from sims._equations import Crowd, Kernel, form_of, spec_of
from sims._expressions import parse
from sims._model import Setting, State

_EQUATIONS = {
    "particles": 2,
    "parameters": {"sigma": 1, "epsilon": 1},
    "potential": "kappa * (x^2 + y^2) / 2",
    "pair": {
        "potential": "4 * epsilon * ((sigma/r)^12 - (sigma/r)^6)",
        "cutoff": "2^(1/6) * sigma",
    },
    "definitions": {"theta": "2*pi * turns"},
    "coordinates": {"x": {"force": "lambda * cos(theta)"}, "y": {"force": "lambda * sin(theta)"}},
    "processes": {"turns": {"noise": "sqrt(2) / (2*pi)", "start": "uniform(-0.5, 0.5)"}},
    "observables": {"r2": "x^2 + y^2"},
    "measurements": {"r2": "x^2 + y^2", "r_dot_e": "x * cos(theta) + y * sin(theta)"},
}
_SCALE = "(48 * epsilon * sigma^12)^(1/7)"
# In the order of the kernel's constants.
_COEFFICIENTS = [
    *("kappa", "lambda", "kappa - before"),
    *("(1 - a) * h", "(1 - a) * sqrt(h/2)", "sqrt(h/2) / pi", "a"),
    *(_SCALE, f"({_SCALE} / sigma^2)^3 / 2", "cap", "1 / (1 - a)"),
]
_OURS = {"before": "#before kappa", "a": "#momentum", "h": "#h", "cap": "#cap"}


def _tree(text: str) -> Any:
    names = ["kappa", "lambda", "sigma", "epsilon", *_OURS]
    return parse(text, names, meaning=lambda name: ("name", _OURS.get(name, name)))


_KERNEL = Kernel(
    source="",
    fields=["x", "y", "#carry x", "#carry y", "turns"],
    coefficients=[*map(_tree, _COEFFICIENTS)],
    ranges=[_tree("2^(1/6) * sigma")],
    tallies=["work", "after kappa", "before kappa", "feature"],
    totals=["score kappa", "score lambda", "noise"],
    room=(0, 2, 3),
    lines=(30, 10),
)
_FORM = form_of(spec_of(_EQUATIONS), dict.fromkeys(Abp.controls))
del _FORM.equations.observables["pair_energy"]  # it reports neither that nor the heat


class AbpCrowd(Crowd, Abp):
    form: ClassVar = _FORM
    names_duration: ClassVar = False

    method: Literal["langevin"] = "langevin"

    def parameter_values(self) -> dict[str, float]:
        return {"sigma": self.sigma, "epsilon": self.epsilon}

    def prepare(self, setting: Setting) -> str | None:
        require_sense(setting)
        if self.settle_for is None:
            # Twelve relaxation times of R². An active crowd must also sort itself by heading.
            kappa, speed = setting.initial
            self.settle_for = float(f"{6 / kappa + (2 if speed else 0):.3g}")
        warning = super().prepare(setting)
        if self._time_step.plain < 1e-6:
            problem = "this crowd is too dense for any time step that has been tested"
            raise ValueError(f"model.particles: {problem}; use fewer, or a lower bound on kappa")
        return warning

    def memory(self, setting: Setting) -> float:
        """Caged headings take a few rotational times, and R² six of its own in a middling trap."""
        return max(3, 3 / max(setting.lower[0], setting.initial[0] / 4))

    def _advance_kernel(self, walls: bool) -> Kernel:
        return _KERNEL

    def _compiled_advance(self) -> Callable[..., Any]:
        return crowd_kernel.advance

    def _energy(self, state: State) -> np.ndarray:
        return np.zeros_like(state["work"])

    def has_heavy_tails(self, observable: str) -> bool:
        return False

    def snapshot(self, state: State) -> State:
        return {
            "position": np.stack([state["x"], state["y"]], axis=-1),
            "angle": 2 * math.pi * state["turns"],
            "diameter": np.broadcast_to(self.sigma, state["x"].shape),
            "stiffness": state["#controls"][..., 0],
        }
