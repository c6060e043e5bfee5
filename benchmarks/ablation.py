"""What the search loses without each of its rules, on problems of the kind that it is for.

Every protocol is scored exactly, and set beside the best that is known, or else the exact search's
result. Arguments choose the rules whose names start with them.
"""

import sys
import tempfile
import time
from contextlib import nullcontext
from functools import cache
from unittest.mock import patch

import numpy as np

import ga_mpi
from benchmarks.problems import random_problem
from benchmarks.yardstick_problems import EXACT, LANGEVIN, Problem
from ga_mpi._search.memetic import adam, exact, mutations, noisy, sources

IDEAL_CROWD = LANGEVIN | {"model.particles": 4, "model.epsilon": 0, "model.dt": 0.004}
IDEAL_CROWD |= {"model.trajectories": 32, "protocol.slices": 50}

# Each run of a kind has a seed of its own.
KINDS = {
    "exact": [
        *[EXACT["abp_engine, duration 10"]] * 4,
        *[Problem("abp_engine", {"protocol.duration": 20})] * 4,
        *[Problem("heat_engine", {})] * 2,
    ],
    "differences": [Problem(random_problem(k), LANGEVIN) for k in (0, 2, 4, 8, 11, 12)],
    "crowd": [Problem("abp_engine", IDEAL_CROWD | {"protocol.duration": t}) for t in (1, 2, 3, 4)],
}


def unchanged(table, _):
    return table


ONE_START = patch("ga_mpi._config.modes.starts_for", lambda _: 1)
NO_LARGE = patch.object(mutations, "large_mutations", lambda *_: [])
NO_SMALL = patch.object(mutations, "small_mutations", lambda _: [unchanged])
NO_SMOOTHING = patch.object(noisy, "without_noise", lambda *arguments: arguments[2])
RULES = {
    "exact: free lengths": patch.object(exact, "_with_jumps_moved", lambda _, job: job.protocol),
    "exact: several starts": ONE_START,
    "exact: large mutations": NO_LARGE,
    "exact: small mutations": NO_SMALL,
    "differences: several starts": ONE_START,
    "differences: large mutations": NO_LARGE,
    "differences: small mutations": NO_SMALL,
    "differences: smoothed gradients": NO_SMOOTHING,
    "differences: finer stretches": patch.object(sources.Differences, "_FINER", [1]),
    "crowd: large mutations": NO_LARGE,
    "crowd: sliding jumps": patch.object(noisy, "_STAKE", 0),
    "crowd: smoothed gradients": NO_SMOOTHING,
    "crowd: adapted step sizes": patch.object(adam, "_ADAPTATION", 0),
}


def learned(config: ga_mpi.Config) -> ga_mpi.Protocol:
    with tempfile.TemporaryDirectory() as out:
        return ga_mpi.learn(config, out).protocol


def exact_config(problem: Problem) -> ga_mpi.Config:
    """Without repulsion, a crowd's particles are each like a single one."""
    changes = {key: each for key, each in problem.changes.items() if key.startswith("protocol.")}
    return ga_mpi.load_config(problem.config, changes)


def exact_value(problem: Problem, protocol: ga_mpi.Protocol) -> float:
    return ga_mpi.evaluate(exact_config(problem), protocol)["objective"]["mean"]


@cache
def optima(kind: str) -> np.ndarray:
    return np.array(
        [each.best or exact_value(each, learned(exact_config(each))) for each in KINDS[kind]]
    )


def outcome(kind: str, without) -> str:
    """How far the runs end from the optima, and their core-seconds."""
    best, protocols = optima(kind), []
    began = time.process_time()
    with without:
        for seed, problem in enumerate(KINDS[kind]):
            changes = problem.changes | {"seed": seed}
            protocols.append(learned(ga_mpi.load_config(problem.config, changes)))
    seconds = time.process_time() - began
    found = np.array([*map(exact_value, KINDS[kind], protocols)])
    goals = [exact_config(each).to_dict()["objective"] for each in KINDS[kind]]
    signs = np.array([-1 if goal.get("maximize") else 1 for goal in goals])
    gaps = 100 * signs * (found - best) / np.abs(best)
    return f"mean {gaps.mean():.2f}%, worst {gaps.max():.2f}%, {seconds:.0f} s; {gaps.round(2)}"


@cache
def with_all_rules(kind: str) -> None:
    print(f"{kind}, with all rules: {outcome(kind, nullcontext())}", flush=True)


if __name__ == "__main__":
    for rule, without in RULES.items():
        if rule.startswith(tuple(sys.argv[1:] or [""])):
            kind = rule.partition(":")[0]
            with_all_rules(kind)
            print(f"{rule}, without: {outcome(kind, without)}", flush=True)
