"""A fast model of your own: a particle in a tilted double well, compiled with numba.

    U = height (x² − 1)² − force x          dx = −U′ dt + √(2T) dW

Three things make it fast. All steps of a slice are one compiled call. The noise is drawn once, for
all protocols. The innermost loop runs over trajectories, so the compiler can use vectors.
"""

from typing import ClassVar

import numba
import numpy as np
from pydantic import PositiveFloat

from sims import Model, State


@numba.njit
def move(x: np.ndarray, force: np.ndarray, kicks: np.ndarray, height: float, dt: float) -> None:
    """Euler's steps. `x` and `force` are (protocols, count), and `kicks` is (steps, count)."""
    for p in range(len(x)):
        for kick in kicks:
            for i in range(len(kick)):
                slope = 4 * height * x[p, i] * (x[p, i] ** 2 - 1)
                x[p, i] += (force[p, i] - slope) * dt + kick[i]


class FastWell(Model):
    controls: ClassVar = ("force",)
    observables: ClassVar = ("work",)
    block: ClassVar = 256  # so that a slice's noise stays in the CPU's cache

    height: PositiveFloat = 4
    temperature: PositiveFloat = 1

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        grid = np.linspace(-4, 4, 8001)
        energy = self.height * (grid**2 - 1) ** 2 - controls[0] * grid
        weights = np.exp((energy.min() - energy) / self.temperature)
        x = rng.choice(grid, count, p=weights / weights.sum())
        return {"x": x, "force": np.full(count, controls[0], float), "work": np.zeros(count)}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        x = state["x"]
        slices = zip(durations, self.steps(durations), controls, strict=True)
        for duration, steps, (force,) in slices:
            state["work"] -= (force - state["force"]) * x
            state["force"][:] = force
            dt = duration / max(steps, 1)
            kicks = rng.normal(0, np.sqrt(2 * self.temperature * dt), (steps, x.shape[1]))
            move(x, state["force"], kicks, self.height, dt)

    def observe(self, state: State) -> State:
        return {"work": state["work"]}
