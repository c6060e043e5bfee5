"""What a run would take on many ranks, from the record of a real one.

    python -m benchmarks.projection mb_N40 --factor 25
    python -m benchmarks.projection check

The record has the CPU time of each unit of work, and of rank 0 alone before each request. The real
run has fewer trajectories by the factor, and its requests are then shared out at full size.
Messages and barriers are modelled. `check` foretells real runs on 1 and 2 ranks from the records
of other runs.
"""

import argparse
import multiprocessing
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
from ga_mpi._scoring import Scorer, share, shares
from ga_mpi._scoring.shares import Task
from ga_mpi._store import read_timing

LATENCY, BANDWIDTH = 20e-6, 1e9  # assumed of the network, for each hop of a collective
SLEEP = 5e-3  # that each round of a barrier may wait for, once ranks have begun to sleep
ROUNDS = 3
SMALL = {"search.generations": 6, "evaluation.trajectories": 4000}


@dataclass
class Step:
    task: Task
    alone: float  # seconds of rank 0 before it
    seconds: np.ndarray  # (blocks, protocols). A pair of mutants counts as one protocol
    asked: int  # bytes
    answer: bytes  # of one unit
    grows: bool  # with the trajectories, unlike the pool of starts


def record(config: ga_mpi.Config, out: str) -> list[Step]:
    steps, blocks, since = [], [], time.process_time()
    collect, simulate_block = Scorer._collect, shares._simulate_block

    def timed_block(team, task, request, rows, *others):
        began = time.process_time()
        sums = simulate_block(team, task, request, rows, *others)
        blocks.append(np.full(len(rows), (time.process_time() - began) / len(rows)))
        return sums

    def timed_step(scorer, function, task, *request):
        nonlocal since
        blocks.clear()
        began = time.process_time()
        answers = collect(scorer, function, task, *request)
        took, unit = time.process_time() - began, answers[0]
        if function is shares.simulate_share:
            seconds, unit = np.array(blocks), {name: each[:1] for name, each in unit[2].items()}
        elif function is shares.mirror_share:
            seconds = np.ones((1, len(answers)))
            task = replace(task, trajectories=task.block)
        else:
            seconds = np.ones((len(answers), 1))
        seconds *= took / seconds.sum()
        sizes = len(pickle.dumps(request)), pickle.dumps(unit)
        steps.append(Step(task, began - since, seconds, *sizes, grows=bool(request)))
        since = time.process_time()
        return answers

    with (
        patch.object(Scorer, "_collect", timed_step),
        patch.object(shares, "_simulate_block", timed_block),
    ):
        ga_mpi.learn(config, out)
    return steps


def unpickling(content: bytes) -> float:
    began = time.perf_counter()
    for _ in range(5):
        pickle.loads(content)
    return (time.perf_counter() - began) / 5


def barrier(ranks: int, waited: float) -> float:
    return np.log2(ranks) * (SLEEP / 2 if waited > SPIN * ranks else LATENCY)


def project(step: Step, factor: int, ranks: int) -> tuple[float, float, float]:
    """Seconds: of work on all cores, of rank 0 alone, and on the clock."""
    factor = factor if step.grows else 1
    task = replace(step.task, trajectories=step.task.trajectories * factor)
    protocols = step.seconds.shape[1]
    parts = [task.blocks(part, protocols) for part in range(task.part_count(protocols))]
    numbers = [[number % len(step.seconds) for number, _ in part] for part in parts]
    units = np.concatenate([step.seconds[each].sum(axis=0) for each in numbers])
    units *= factor * step.seconds.sum() / units.sum()
    loads = [units[share(len(units), rank, ranks)].sum() for rank in range(ranks)]
    if ranks == 1:
        return units.sum(), step.alone, step.alone + units.sum()
    pieces = min(max(ranks, len(parts)), len(units))
    messages = pieces * unpickling(step.answer) + len(units) * len(step.answer) / BANDWIDTH
    messages += np.log2(ranks) * (2 * LATENCY + step.asked / BANDWIDTH)
    alone = step.alone + messages
    barriers = barrier(ranks, alone) + barrier(ranks, max(loads) - min(loads))
    return units.sum(), alone, max(loads) + alone + barriers


def totals(steps: list[Step], factor: int, ranks: int) -> np.ndarray:
    return np.sum([project(step, factor, ranks) for step in steps], axis=0)


def projection(name: str, factor: int) -> None:
    full = ga_mpi.load_config(name).to_dict()
    smaller = {
        f"{k}.trajectories": full[k]["trajectories"] // factor for k in ("model", "evaluation")
    }
    config = ga_mpi.load_config(name, smaller)
    ga_mpi.evaluate(config.replace({"model.trajectories": 16}), "linear")  # compiles
    with tempfile.TemporaryDirectory() as out:
        steps = record(config, out)
        result = ga_mpi.open_run(out).result
    print(f"Scaled down by {factor}: {result['objective']}", *result["warnings"])
    print(f"{result['generations']} generations and {len(steps)} requests")
    print("The starts ended behind by", *(f"{each['behind']:.2f}" for each in result["starts"]))
    for ranks in (128, 256, 512):
        work, alone, seconds = totals(steps, factor, ranks)
        found = f"{work / ranks / seconds:.0%} of {work / 3600:.1f} core-hours"
        print(f"{ranks} ranks: {seconds:.0f} s, {found}; rank 0 alone {alone:.0f} s")


def _small_record(_: int) -> list[Step]:
    config = ga_mpi.load_config("mb_N40_laptop", SMALL)
    ga_mpi.evaluate(config.replace({"model.trajectories": 16}), "linear")  # compiles
    with tempfile.TemporaryDirectory() as out:
        return record(config, out)


def _real_seconds(ranks: int) -> float:
    """Like the record, it leaves out the imports and the compiling."""
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks), sys.executable]
    with tempfile.TemporaryDirectory() as out:
        code = f"""if True:
            import ga_mpi
            config = ga_mpi.load_config("mb_N40_laptop", {SMALL})
            ga_mpi.evaluate(config.replace({{"model.trajectories": 16}}), "linear")
            ga_mpi.learn(config, "{out}")"""
        subprocess.run([*launcher, "-c", code], check=True, capture_output=True)
        return sum(read_timing(Path(out))[0]["seconds"].values())


def _foretold_seconds(ranks: int) -> float:
    """A core is slower while its neighbour works, so as many records are taken at once as there
    will be ranks."""
    with multiprocessing.get_context("spawn").Pool(ranks) as pool:
        return totals(pool.map(_small_record, range(ranks))[0], 1, ranks)[-1]


def check() -> None:
    for ranks in (1, 2):
        rounds = [(_foretold_seconds(ranks), _real_seconds(ranks)) for _ in range(ROUNDS)]
        foretold, real = np.median(rounds, axis=0)
        print(f"{ranks}: foretold {foretold:.1f} s, real {real:.1f} s, {foretold / real - 1:+.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--factor", type=int, default=25)
    given = parser.parse_args()
    check() if given.config == "check" else projection(given.config, given.factor)
