"""The runs and evaluations behind the figures. Each is done once and kept."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import ga_mpi
from analysis._series import Arrays, held_at, time_series
from ga_mpi import Config, Protocol, Run
from ga_mpi._for_analysis import cache_key, job_unless_finished, write_atomically

_DURATION, _N = "sweep.protocol.duration", "sweep.model.particles"
_ONE_PHASE = {"model.kind": "analysis._paper.one_phase:OnePhase"}

# A shipped config, and what to change in it.
_ONE_PARTICLE: dict[str, tuple[str, dict[str, Any]]] = {
    "passive": ("passive_trap", {}),
    "heat": ("aoup_heat", {_DURATION: [0.1, 0.2, 0.5, 1, 1.5, 2, 2.81, 3.56, 5, 10, 20, 50]}),
    "heat_sst": (
        "aoup_sst",
        {_DURATION: [1.11, 1.15, 1.3, 1.5, 1.65, 1.74, 1.85, 2, 3, 5, 10, 20]},
    ),
    "heat_fastest": ("aoup_sst", {"objective.minimize": "duration"}),
    "low_activity": ("aoup_low_activity", {_DURATION: [0.1, 0.3, 1, 5, 15, 50, 150, 500, 1500]}),
    "sst": ("abp_sst", {_DURATION: [0.06, 0.09, 0.12, 0.14, 0.16, 0.2, 0.3]}),
    "fastest": ("abp_fastest", {}),
    "work": ("abp_work", {}),
    "engine": ("abp_engine", {}),
}
_CROWDS: dict[str, tuple[str, dict[str, Any]]] = {
    "crowd": ("mb_sweep", {_N: [2, 4, 6, 9, 12, 16, 20, 25, 30, 40]}),
    "large": ("mb_N40_laptop", {_N: [40, 100, 400]}),
    "long": ("mb_N9_long", {}),
    "one_phase": ("mb_N9_long", _ONE_PHASE),
}
_FEW = {"model.trajectories": 64, "evaluation.trajectories": 4000}
_LAPTOP: dict[str, dict[str, Any]] = {
    "crowd": {"sweep.seed": None, "model.trajectories": 64, "evaluation.trajectories": 12000},
    "large": {"model.trajectories": 16, "evaluation.trajectories": 64},
    "long": _FEW,
    "one_phase": _FEW | {"model.trajectories": 16, "search.population": 28},
}
_SMOKE = {
    "search.population": 4,
    "search.families": 1,
    "search.generations": 1,
    "search.refine": False,
    "protocol.slices": 10,
}
_SMOKE_CROWDS = {"sweep.seed": None, "model.trajectories": 8, "evaluation.trajectories": 8}


class AwaitedError(Exception):
    """A run has been left to the cluster."""


class Study:
    def __init__(self, folder: Path, size: str) -> None:
        self.folder, self.size = folder, size
        self._learned: dict[str, Run] = {}

    def _config(self, name: str) -> Config:
        shipped, changes = (_ONE_PARTICLE | _CROWDS)[name]
        if self.size == "smoke":
            changes = changes | _SMOKE | (_SMOKE_CROWDS if name in _CROWDS else {})
            changes |= {_N: [40, 50]} if name == "large" else {}
        elif self.size == "laptop":
            changes = changes | _LAPTOP.get(name, {})
        return ga_mpi.load_config(shipped, changes)

    def run(self, name: str) -> Run:
        if name not in self._learned:
            config = self._config(name)
            out = self.folder / "runs" / self.size / name
            if self.size == "paper" and name in _CROWDS:
                self._require_cluster_runs()
            self._learned[name] = ga_mpi.learn(config, out)
        return self._learned[name]

    def _require_cluster_runs(self) -> None:
        """Write a config and a job script for each that has not finished."""
        scripts = []
        for name in _CROWDS:
            path, out = self.folder / "jobs" / f"{name}.yaml", self.folder / "runs/paper" / name
            if script := job_unless_finished(self._config(name), path, out):
                scripts.append(script)
        if scripts:
            raise AwaitedError(f"submit {', '.join(map(str, scripts))}, then repeat this command")

    def sweep(self, name: str) -> dict[float, Run]:
        """The runs by their swept value; of several seeds, the first."""
        first_seeds = [run for run in self.run(name).runs if not run.swept.get("seed")]
        return {next(iter(run.swept.values())): run for run in first_seeds}

    def by_particles(self) -> dict[float, Run]:
        return {1: self.run("engine")} | self.sweep("crowd")

    def trajectories(self, count: int) -> int:
        return 16 if self.size == "smoke" else count * (5 if self.size == "paper" else 1)

    def series(self, config: Config, protocol: Protocol, trajectories: int) -> Arrays:
        return time_series(config, protocol, self.folder, self.trajectories(trajectories))

    def score(self, config: Config, protocol: Protocol | str, name: str) -> tuple[float, float]:
        """An observable's mean and standard error."""
        protocol = ga_mpi.load_protocol(config, protocol)
        path = self.folder / "scores" / f"{cache_key(config, protocol)}.json"
        try:
            found = json.loads(path.read_text())["observables"][name]
        except (OSError, ValueError, KeyError):
            write_atomically(path, json.dumps(report := ga_mpi.evaluate(config, protocol)))
            found = report["observables"][name]
        return found["mean"], found["stderr"]

    def steady_r2(self, run: Run, kappa: float, speed: float) -> tuple[float, float]:
        config = held_at(run.config, np.array([kappa, speed]))
        config = config.replace({"model.trajectories": self.trajectories(1000)})
        return self.score(config, "final_jump", "r2")


def outcome(run: Run, name: str) -> tuple[float, float]:
    """A finished run's observable, with its standard error."""
    found = (run.result or {})["observables"][name]
    return found["mean"], found["stderr"]
