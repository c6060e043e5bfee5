"""A model of your own: a Brownian particle dragged by a harmonic trap with centre c.

dx = −k (x − c) dt + √(2T) dW
"""

from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from sims import Model, State


class MovingTrap(Model):
    controls: ClassVar = ("centre",)
    observables: ClassVar = ("work",)
    measurements: ClassVar = ("x",)  # only for feedback

    stiffness: PositiveFloat = 1
    temperature: PositiveFloat = 1

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        centre = np.full(count, controls[0])
        x = rng.normal(centre, np.sqrt(self.temperature / self.stiffness))
        return {"x": x, "centre": centre, "work": np.zeros(count)}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        k, x = self.stiffness, state["x"]  # x has shape (protocols, count)
        for duration, (centre,) in zip(durations, controls, strict=True):
            state["work"] += k / 2 * ((x - centre) ** 2 - (x - state["centre"]) ** 2)
            state["centre"][:] = centre
            # While the trap stands still, the motion is known exactly.
            memory = np.exp(-k * duration)
            noise = rng.standard_normal(x.shape[1])  # one row, which the protocols share
            spread = np.sqrt(self.temperature / k * (1 - memory**2))
            x = centre + (x - centre) * memory + spread * noise
        state["x"] = x

    def observe(self, state: State) -> State:
        return {"work": state["work"]}

    def measure(self, state: State) -> State:
        return {"x": state["x"]}

    def snapshot(self, state: State) -> State:  # only for pictures
        return {"position": state["x"][..., None, None]}
