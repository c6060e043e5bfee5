"""What a run would take on many ranks, from a real one that is scaled down.

    python -m benchmarks.projection mb_N40 --factor 50
    python -m benchmarks.projection mb_N1000 --factor 5 --particles 40
    python -m benchmarks.projection check

The real run has the config's starts, but its trajectories are fewer by the factor. Each of its
requests is then shared out at full size. The work of the units and of rank 0 is timed. Messages and
barriers are modelled. `check` compares that with real runs on 1 and 2 ranks.
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ga_mpi
from ga_mpi._ground.team import SPIN
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Scorer, share, shares
from ga_mpi._scoring.shares import Task
from ga_mpi._scoring.sums import merged

LATENCY, BANDWIDTH = 20e-6, 1e9  # assumed of the network, for each hop of a collective
SLEEP = 5e-3  # that each round of a barrier may wait for, once ranks have begun to sleep
SMALL = {"search.generations": 5, "evaluation.trajectories": 2000}


@dataclass
class Request:
    task: Task
    batch: Batch | None  # None for the pool of starting states
    before: float  # seconds of rank 0 alone
    work: float  # seconds
    answer: dict  # of one unit


def record(config: ga_mpi.Config, out: str) -> tuple[ga_mpi.Run, list[Request]]:
    requests, since, collect = [], time.perf_counter(), Scorer._collect

    def noted(scorer, function, task, *batch):
        nonlocal since
        began = time.perf_counter()
        answers = collect(scorer, function, task, *batch)
        work = time.perf_counter() - began
        unit = {}
        if function is shares.simulate_share:
            unit = {name: array[:1] for name, array in answers[0][2].items()}
        requests.append(Request(task, batch[0] if batch else None, began - since, work, unit))
        since = time.perf_counter()
        return answers

    with patch.object(Scorer, "_collect", noted):
        return ga_mpi.learn(config, out), requests


def seconds_of(function, *arguments) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def barrier(ranks: int, waited: float) -> float:
    return np.log2(ranks) * (SLEEP / 2 if waited > SPIN * ranks else LATENCY)


def project(request: Request, factor: int, costlier: float, ranks: int) -> tuple[float, float]:
    """Core-seconds of work, and seconds."""
    task, protocols = request.task, len(request.batch or [None])
    per_block = costlier * request.work / protocols / (task.trajectories / 8)
    task = replace(task, trajectories=task.trajectories * (factor if request.batch else 1), block=8)
    parts = task.part_count(protocols)
    blocks = [len(task.blocks(part, protocols)) for part in range(parts)]
    units = per_block * np.repeat(blocks, protocols)
    loads = [units[share(len(units), rank, ranks)].sum() for rank in range(ranks)]
    alone = request.before
    if factor > 1 and request.batch:  # rank 0 has more to add up than in the real run
        sums = {
            k: np.tile(a, (parts, protocols, *[1] * (a.ndim - 1)))
            for k, a in request.answer.items()
        }
        alone += seconds_of(merged, sums) + seconds_of(pickle.loads, pickle.dumps(sums))
    if ranks == 1:
        return units.sum(), units.sum() + alone
    answer = pickle.dumps(request.answer)
    unpacking = max(ranks, parts) * min(seconds_of(pickle.loads, answer) for _ in range(3))
    hops = np.log2(ranks) * (2 * LATENCY + len(pickle.dumps((task, request.batch))) / BANDWIDTH)
    alone += unpacking + hops + len(units) * len(answer) / BANDWIDTH
    barriers = barrier(ranks, alone) + barrier(ranks, max(loads) - min(loads))
    return units.sum(), max(loads) + alone + barriers


def totals(requests: list[Request], factor: int, costlier: float, ranks: int) -> np.ndarray:
    return np.sum([project(request, factor, costlier, ranks) for request in requests], axis=0)


def cost_of(config: ga_mpi.Config) -> float:
    few = config.replace({"model.trajectories": 8})
    return min(seconds_of(ga_mpi.evaluate, few, "initial_jump") for _ in range(2))


def projection(name: str, factor: int, particles: int | None) -> None:
    full = ga_mpi.load_config(name)
    sizes = {key: full.to_dict()[key]["trajectories"] for key in ("model", "evaluation")}
    config = full.replace({f"{key}.trajectories": size // factor for key, size in sizes.items()})
    cost_of(config)  # compiles
    costlier = 1
    if particles:
        config = config.replace({"model.particles": particles})
        costlier = cost_of(full) / cost_of(config)
    with tempfile.TemporaryDirectory() as out:
        run, requests = record(config, out)
        result = run.result
        fresh = ga_mpi.evaluate(config.replace({"model.trajectories": 4000}), run.protocol)
    mean, error = fresh["objective"].values()
    print(f"N = {config.model.particles}, scaled down by {factor}: {mean:.3f} ± {error:.3f}")
    print(f"{result['generations']} generations and {len(requests)} requests", *result["warnings"])
    print("The starts ended behind by", *(f"{each['behind']:.2f}" for each in result["starts"]))
    print(f"The full error would be {error * (4000 / sizes['evaluation']) ** 0.5:.4f}")
    for ranks in (128, 256, 512):
        work, seconds = totals(requests, factor, costlier, ranks)
        efficiency = work / ranks / seconds
        print(f"{ranks} ranks: {seconds:.0f} s, {efficiency:.0%} of {work / 3600:.1f} core-hours")


def check() -> None:
    config = ga_mpi.load_config("mb_N40_laptop", SMALL)
    cost_of(config)  # compiles
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        _, requests = record(config, f"{out}/1")
        real = {1: time.perf_counter() - began}
        code = f"""if True:
            import time, ga_mpi
            config = ga_mpi.load_config("mb_N40_laptop", {SMALL})
            ga_mpi.evaluate(config, "linear")
            began = time.perf_counter()
            ga_mpi.learn(config, "{out}/2")
            print(time.perf_counter() - began)"""
        launcher = Path(sys.executable).with_name("mpirun")
        real[2] = float(
            subprocess.check_output([launcher, "-n", "2", sys.executable, "-c", code]).split()[0]
        )
    for ranks, seconds in real.items():
        print(f"{ranks}: projected {totals(requests, 1, 1, ranks)[1]:.1f} s, real {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--factor", type=int, default=50)
    parser.add_argument("--particles", type=int, help="run with so many, and scale the work")
    given = parser.parse_args()
    if given.config == "check":
        check()
    else:
        projection(given.config, given.factor, given.particles)
