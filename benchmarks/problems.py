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


def _stiffness(rng) -> dict:
    low = rng.uniform(0.5, 2)
    bounds = [low, low + rng.uniform(2, 8)]
    return {"initial": rng.uniform(*bounds), "final": rng.uniform(*bounds), "bounds": bounds}


def _active_engine(rng) -> tuple[dict, dict, dict]:
    fastest = rng.uniform(4, 14)
    speed = {"initial": rng.uniform(0, fastest / 2), "final": "free", "bounds": [0, fastest]}
    return {"kind": "abp"}, {"kappa": _stiffness(rng), "lambda": speed}, {"minimize": "work"}


def _active_heat(rng) -> tuple[dict, dict, dict]:
    model = {"kind": "aoup", "active_diffusion": rng.uniform(0.5, 4)}
    return model, {"alpha": _stiffness(rng)}, {"minimize": "heat"}


def _dragged_mass(rng) -> tuple[dict, dict, dict]:
    x = {"mass": rng.uniform(0.2, 1), "friction": rng.uniform(0.5, 2)}
    model = {"kind": "equations", "potential": "(x - c)^2 / 2", "coordinates": {"x": x}}
    centre = {"initial": 0, "final": rng.uniform(2, 6), "bounds": [-4, 10]}
    return model, {"c": centre}, {"minimize": "work"}


def _dragged_chain(rng) -> tuple[dict, dict, dict]:
    """Its far end must arrive, or pay for missing."""
    distance, spring = rng.uniform(2, 5), rng.uniform(1, 4)
    model = {
        "kind": "equations",
        "potential": f"k * (x - c)^2 / 2 + {spring} * (y - x)^2 / 2",
        "coordinates": {"x": {}, "y": {"friction": rng.uniform(0.5, 2)}},
        "observables": {"miss": f"(y - {distance})^2"},
    }
    centre = {"initial": 0, "final": distance, "bounds": [-2, 12]}
    return model, {"c": centre, "k": _stiffness(rng)}, {"minimize": "work + miss"}


def random_problem(number: int) -> dict:
    """Of one of four kinds that have an exact method, with its numbers drawn at random."""
    rng = np.random.default_rng([2029, number])
    kind = (_active_engine, _active_heat, _dragged_mass, _dragged_chain)[number % 4]
    model, controls, objective = kind(rng)
    duration = float(np.exp(rng.uniform(np.log(0.5), np.log(8))))
    protocol = {"duration": duration, "controls": controls}
    return {"model": model, "protocol": protocol, "objective": objective}
