"""Problems for the search's benchmarks: a user's own model in plain numpy, and random ones."""

from typing import ClassVar

import numpy as np

from sims import Model


class DoubleWell(Model):
    """U = 16 ((x² − 1)² / 4 − tilt x), by Euler's step with the mean of two steps' noise."""

    controls: ClassVar = ("tilt",)
    observables: ClassVar = ("work",)

    def start(self, controls, count, rng):
        x = np.linspace(-3, 3, 4001)
        weights = np.exp(-16 * ((x**2 - 1) ** 2 / 4 - controls[0] * x + 1))
        x = rng.choice(x, count, p=weights / weights.sum())
        noise, tilt = rng.standard_normal(count), np.full(count, controls[0])
        return {"x": x, "noise": noise, "tilt": tilt, "work": np.zeros(count)}

    def advance(self, state, durations, controls, rng):
        x, last = state["x"], state["noise"][0]
        for duration, steps, (tilt,) in zip(
            durations, self.steps(durations), controls, strict=True
        ):
            state["work"] -= 16 * (tilt - state["tilt"]) * x
            state["tilt"][:] = tilt
            for noise in rng.standard_normal((steps, len(last))):
                h = duration / steps
                x += 16 * h * (tilt + x - x * x * x) + np.sqrt(h / 2) * (noise + last)
                last = noise
        state["noise"][:] = last

    def observe(self, state):
        return {"work": state["work"]}


WELL = {
    "model": {"kind": f"{__file__}:DoubleWell", "dt": 0.004},
    "protocol": {
        "duration": 2,
        "controls": {"tilt": {"initial": -1, "final": 1, "bounds": [-2, 2]}},
    },
    "objective": {"minimize": "work"},
    "evaluation": {"trajectories": 400_000},
}


def random_problem(number: int) -> dict:
    """One particle of either kind, with bounds, ends and a duration drawn at random."""
    rng = np.random.default_rng([2028, number])
    low = rng.uniform(0.5, 2)
    stiffness = [low, low + rng.uniform(2, 8)]
    trap = {
        "initial": rng.uniform(*stiffness),
        "final": rng.uniform(*stiffness),
        "bounds": stiffness,
    }
    protocol = {"duration": float(np.exp(rng.uniform(np.log(0.5), np.log(12))))}
    if number % 5 == 4:
        model = {"kind": "aoup", "active_diffusion": rng.uniform(0.5, 4)}
        protocol["controls"], goal = {"alpha": trap}, "heat"
    else:
        model, fastest = {"kind": "abp"}, rng.uniform(4, 14)
        speed = {"initial": rng.uniform(0, fastest / 2), "final": "free", "bounds": [0, fastest]}
        protocol["controls"], goal = {"kappa": trap, "lambda": speed}, "work"
    return {"model": model, "protocol": protocol, "objective": {"minimize": goal}}
