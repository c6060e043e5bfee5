"""Stand-in laboratories. A measurement is an exact mean, plus the noise of so many trajectories."""

import tempfile
from dataclasses import replace
from functools import cached_property

import numpy as np

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scorer
from ga_mpi._store import starting_values

FAILURES = 0.03


class Laboratory:
    def __init__(self, model: dict, protocol: dict, objective: dict, trajectories: int) -> None:
        self.problem = {"protocol": protocol | {"slices": 20}, "objective": objective}
        self.model, self.trajectories = model | {"kind": "equations"}, trajectories
        self.experiment = self.problem | {"model": {"kind": "external"}}
        plan = load_plan(self.experiment)
        self.names, self._objective = plan.model.observables, plan.objective

    @cached_property
    def _scorer(self):
        variances = {f"v{k}": f"variance({name})" for k, name in enumerate(self.names)}
        goal = self.problem["objective"] | {"definitions": variances}
        model = self.model | {"resolution": 0.5}
        return Scorer(Team(), load_plan(self.problem | {"model": model, "objective": goal}))

    def truth(self, batch: Batch, round_: int) -> dict:
        """The means, and the variances among trajectories."""
        return self._scorer.answer(Score(batch, Purpose.SEARCH)).means

    def measure(self, batch: Batch, round_: int, rng: np.random.Generator) -> dict:
        truth, has_failed = self.truth(batch, round_), rng.random(len(batch)) < FAILURES
        measured = {"duration": batch.times[:, -1]}
        for name in self.names:
            errors = np.sqrt(truth[f"variance_of_{name}"] / self.trajectories)
            measured[name] = np.where(has_failed, np.nan, rng.normal(truth[name], errors))
        return measured

    @cached_property
    def optimum(self) -> Batch:
        with tempfile.TemporaryDirectory() as out:
            run = ga_mpi.learn(self.problem | {"model": self.model}, out)
            return Batch.of(run.protocol, run.config.setting)

    def excess(self, batch: Batch, round_: int) -> float:
        """Of the work, over the least possible. A limit that is missed by 10% counts as 1."""
        truth = self.truth(batch, round_)
        excess = truth["work"][0] - self.truth(self.optimum, 0)["work"][0]
        return float(excess + 10 * self._objective.grade(truth).violation[0])


class Trap(Laboratory):
    """That of examples/laboratory.py. Its work is a quadratic form of Gaussian positions."""

    def __init__(self, trajectories: int) -> None:
        model = {"potential": "alpha * x^2 / 2", "coordinates": {"x": {}}}
        protocol = {"duration": 1, "controls": {"alpha": control(1, 5, 1, 5)}}
        super().__init__(model, protocol, {"minimize": "work"}, trajectories)

    def truth(self, batch: Batch, round_: int) -> dict:
        alpha = batch.values[..., 0]
        memories = np.exp(-alpha * np.diff(batch.times))
        variances = [np.ones(len(batch))]
        for memory, stiffness in zip(memories.T, alpha.T, strict=True):
            variances.append(memory**2 * variances[-1] + (1 - memory**2) / stiffness)
        variances, jumps = np.transpose(variances), np.diff(alpha, prepend=1, append=5)
        since_start = np.cumprod(np.pad(memories, [(0, 0), (1, 0)], constant_values=1), axis=1)
        later = np.triu((variances / since_start)[:, :, None] * since_start[:, None])
        squares = later**2 + np.triu(later, 1).mT ** 2
        spread = np.einsum("pi,pij,pj->p", jumps, squares, jumps) / 2
        work = (jumps * variances).sum(axis=1) / 2
        return {"work": work, "variance_of_work": spread, "duration": batch.times[:, -1]}


def control(initial: float, final: float, low: float, high: float) -> dict:
    return {"initial": initial, "final": final, "bounds": [low, high]}


def well() -> Laboratory:
    model = {"potential": "16 * ((x^2 - 1)^2 / 4 - tilt * x)", "coordinates": {"x": {}}}
    protocol = {"duration": 2, "controls": {"tilt": control(-1, 1, -2, 2)}}
    return Laboratory(model, protocol, {"minimize": "work"}, 1000)


def tweezers() -> Laboratory:
    """Two controls and a limit: the bead must have come near its goal."""
    model = {"potential": "k * (x - c)^2 / 2", "coordinates": {"x": {"friction": 0.8}}}
    model["observables"] = {"miss": "(x - 3)^2"}
    controls = {"c": control(0, 3, -1, 6), "k": control(2, 1.5, 0.5, 5)}
    goal = {"minimize": "work", "subject_to": {"miss": 0.7}}
    return Laboratory(model, {"duration": 1.5, "controls": controls}, goal, 1000)


class Drifting(Laboratory):
    """Over 20 rounds the trap's position comes to be off by 0.3, and the reading by 0.4."""

    def __init__(self) -> None:
        model = {"potential": "(x - c)^2 + (x - c)^4 / 10", "coordinates": {"x": {}}}
        protocol = {"duration": 0.8, "controls": {"c": control(0, 3, -1, 4)}}
        super().__init__(model, protocol, {"minimize": "work"}, 1000)

    def truth(self, batch: Batch, round_: int) -> dict:
        return super().truth(replace(batch, values=batch.values + 0.015 * round_), round_)

    def measure(self, batch: Batch, round_: int, rng: np.random.Generator) -> dict:
        measured = super().measure(batch, round_, rng)
        return measured | {"work": measured["work"] + 0.02 * round_}


class Faulty(Laboratory):
    """Another laboratory whose apparatus has faults. A tenth of its values are `wild`. It always
    fails where the first control's first third goes a little further from the start's than the
    optimum's does."""

    def __init__(self, sound: Laboratory, wild: float | None, has_region: bool) -> None:
        self.sound, self.wild, self.has_region = sound, wild, has_region
        self.experiment, self.truth, self.excess = sound.experiment, sound.truth, sound.excess
        plan = load_plan(self.experiment)
        self._start = starting_values(plan)[:7, 0].mean()
        self._margin = 0.03 * plan.space.ranges[0]

    def always_fails(self, batch: Batch) -> np.ndarray:
        best = self.sound.optimum.values[0, :7, 0].mean()
        way = np.sign(best - self._start)
        return (way * (batch.values[:, :7, 0].mean(axis=1) - best) > self._margin) & self.has_region

    def measure(self, batch: Batch, round_: int, rng: np.random.Generator) -> dict:
        measured = self.sound.measure(batch, round_, rng)
        if self.wild is not None:
            is_wild = rng.random(len(batch)) < 0.1
            measured["work"] = np.where(is_wild, self.wild, measured["work"])
        failed = self.always_fails(batch)
        return measured | {k: np.where(failed, np.nan, measured[k]) for k in self.sound.names}


LABORATORIES = {
    "trap, 100": Trap(100),
    "trap, 1,000": Trap(1000),
    "trap, 10,000": Trap(10_000),
    "well": well(),
    # These two were written after the search was tuned.
    "tweezers": tweezers(),
    "drifting": Drifting(),
}
