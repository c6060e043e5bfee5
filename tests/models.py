"""Small models of a user's own, written as a user would."""

from typing import ClassVar

import numpy as np

from sims import Model


class Bead(Model):
    """Dragged by a trap, in any units of length and time. The least work from 0 to 5 is 25/3."""

    controls: ClassVar = ("c",)
    observables: ClassVar = ("work", "x")
    length: float = 1
    time: float = 1
    offset: float = 0

    def start(self, controls, count, rng):
        c = np.full(count, controls[0])
        return {"x": rng.normal(c, self.length), "c": c, "work": np.zeros(count)}

    def relax(self, lag, duration, rng):
        memory = np.exp(-duration)
        return lag * memory + self.length * np.sqrt(1 - memory**2) * rng.normal(size=lag.shape[1])

    def advance(self, state, durations, controls, rng):
        for duration, (c,) in zip(durations, controls, strict=True):
            state["work"] += ((state["x"] - c) ** 2 - (state["x"] - state["c"]) ** 2) / 2
            state["c"][:] = c
            state["x"] = c + self.relax(state["x"] - c, duration / self.time, rng)

    def observe(self, state):
        return {"work": state["work"] + self.offset, "x": state["x"]}


class MeanBead(Bead):
    method: str = "exact"

    def start(self, controls, count, rng):
        return super().start(controls, count, rng) | {"x": np.full(count, controls[0])}

    def relax(self, lag, duration, rng):
        return lag * np.exp(-duration)


class EulerBead(Bead):
    """One step for each slice, which is unstable if a slice is longer than 2."""

    def relax(self, lag, duration, rng):
        return lag * (1 - duration) + np.sqrt(2 * duration) * rng.normal(size=lag.shape[1])


class RareBead(Bead):
    observables: ClassVar = ("escaped",)

    def observe(self, state):
        return {"escaped": 1.0 * (state["x"] > 9)}


class StiffTrap(Model):
    """Euler's steps are stable at the start, but not at the stiffness that a search can reach."""

    controls: ClassVar = ("k",)
    observables: ClassVar = ("gain",)

    def start(self, controls, count, rng):
        return {"x": rng.normal(size=count)}

    def advance(self, state, durations, controls, rng):
        for steps, duration, (k,) in zip(self.steps(durations), durations, controls, strict=True):
            for _ in range(steps):
                h = duration / steps
                state["x"] += -k * state["x"] * h + np.sqrt(2 * h) * rng.normal(
                    size=state["x"].shape[1]
                )

    def observe(self, state):
        return {"gain": -(state["x"] ** 2)}


def bead(kind="Bead", length=1, time=1, reach=8, **model):
    control = {"initial": 0, "final": 5 * length, "bounds": [-reach * length, reach * length]}
    return {
        "model": {"kind": f"{__file__}:{kind}", "length": length, "time": time, **model},
        "protocol": {"duration": time, "slices": 10, "controls": {"c": control}},
        "objective": {"minimize": "work"},
    }
