"""Whole runs: speed against ranks, memory, start-up, and the projection to a cluster."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._scoring import Purpose, Scorer, share, steady_state
from ga_mpi._scoring.block import merged
from ga_mpi._scoring.shares import Task, simulate_share
from ga_mpi._workflows.mending import scorer_for

BIN = Path(sys.executable).parent
LATENCY, BANDWIDTH = 20e-6, 1e9  # assumed of the network, for each hop of a collective


def command(out: str, config: str, ranks: int, *settings: str) -> list:
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    settings = ("evaluation.trajectories=8", "search.method=adaptive", *settings)
    return [
        *launcher,
        BIN / "ga-mpi",
        "run",
        config,
        "--out",
        out,
        *(f"--set={each}" for each in settings),
    ]


def run(config: str, ranks: int, *settings: str) -> tuple[dict, float]:
    """Its history, and its largest process in MB."""
    with tempfile.TemporaryDirectory() as out:
        process = subprocess.Popen(
            command(out, config, ranks, *settings),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{config} failed on {ranks} ranks")
        return ga_mpi.open_run(out).history(), usage.ru_maxrss / 1024


def ranks_on_two_cores() -> None:
    def generation(ranks: int) -> float:
        return np.median(run("mb_N40_laptop", ranks, "search.generations=8")[0]["seconds"][1:])

    one, two, four = np.median([[generation(n) for n in (1, 2, 4)] for _ in range(5)], axis=0)
    print(f"mb_N40_laptop, seconds a generation: {one:.2f}, {two:.2f}, {four:.2f} on 1, 2, 4 ranks")
    print(
        f"two ranks are {one / two:.2f} times as fast as one; "
        f"four take {four / two:.2f} times as long as two"
    )
    few, many = (run("quickstart", n, "search.generations=3")[0]["objective"] for n in (1, 64))
    print(f"64 ranks give the same bits as one: {np.array_equal(few, many)}")


def memory() -> None:
    for config, small in (("mb_N40", 100), ("abp_sst", 10_000)):
        settings = (
            "model.method=langevin",
            "search.population=8" if config == "mb_N40" else "seed=0",
            "search.generations=3",
        )
        (a, a_size), (b, b_size) = (
            run(config, 1, *settings, f"model.trajectories={n}") for n in (small, 10 * small)
        )
        ratio = b["seconds"][1:].mean() / a["seconds"][1:].mean()
        print(
            f"{config}: ten times the trajectories take {ratio:.1f} times as long; "
            f"{a_size:.0f} and {b_size:.0f} MB"
        )


def start_up() -> None:
    for _ in range(3):
        began = time.perf_counter()
        subprocess.run([BIN / "ga-mpi", "--help"], check=True, capture_output=True)
        helped = time.perf_counter()
        with (
            tempfile.TemporaryDirectory() as out,
            subprocess.Popen(
                command(out, "mb_N40", 2), stderr=subprocess.PIPE, text=True
            ) as process,
        ):
            next(line for line in process.stderr if line.startswith("Expect"))
            print(
                f"--help: {helped - began:.2f} s; "
                f"two ranks simulate after {time.perf_counter() - helped:.2f} s"
            )
            process.terminate()
            process.communicate()


def _steps_of_a_run() -> list[tuple]:
    """Each step of a real search: its task and protocols, and rank 0's own time before it.

    The search is that of mb_N40, on the laptop's trajectories. Each task is noted at full size.
    """
    full, steps, since = load_plan("mb_N40"), [], [time.perf_counter()]
    step_size = full.search.settings.step_trajectories
    sums = Scorer._sums

    def noted(scorer, task, batch):
        size = task.trajectories * full.model.trajectories // 48
        if task.key[1] != Purpose.PLAYOFF:
            size = max(size, step_size // len(batch) // 8 * 8)
        if task.pooled:
            steps.append(
                (replace(task, trajectories=size, block=8), batch, time.perf_counter() - since[0])
            )
        found = sums(scorer, task, batch)
        since[0] = time.perf_counter()
        return found

    with tempfile.TemporaryDirectory() as out, patch.object(Scorer, "_sums", noted):
        ga_mpi.learn(ga_mpi.load_config("mb_N40_laptop", {"evaluation.trajectories": 8}), out)
    last = steps[-1][1][:1]
    fresh = Task((0, Purpose.FINAL, 0), full.fresh_trajectories, 8)
    halved = Task((0, Purpose.CHECK, 0), full.fresh_trajectories // 16, 8, stretch=0.5)
    pool = Task((0, Purpose.POOL, 0), full.model.pool, 8)
    return [*steps[1:], *((task, last, 0) for task in (pool, fresh, halved))]


def projection() -> None:
    """Over a whole run. Units of work and rank 0's own work are timed; messages are modelled."""
    steps, plan, team = _steps_of_a_run(), load_plan("mb_N40"), Team()
    scorer_for(team, plan)
    team.memory["pool"] = steady_state(
        plan.model, plan.space.setting.initial, 8, np.random.default_rng(0)
    )
    work, seconds = 0.0, dict.fromkeys((128, 256, 512, 1024), 0.0)
    for task, batch, serial in steps:
        costs = []  # of a block, for a few of the protocols
        for row in np.linspace(0, len(batch) - 1, min(len(batch), 4)).astype(int):
            one = replace(task, trajectories=8, wanted=task.wanted.of([row]))
            began = time.perf_counter()
            piece = simulate_share(team, one, batch[row : row + 1])
            costs.append(time.perf_counter() - began)
        parts = task.part_count(len(batch))
        blocks = [len(task.blocks(part, len(batch))) for part in range(parts)]
        units = np.outer(blocks, np.resize(costs, len(batch))).ravel()
        began = time.perf_counter()
        for _ in range(20):
            pickle.loads(pickle.dumps(piece))
        per_answer = (time.perf_counter() - began) / 20  # rank 0 unpacks and files each
        began = time.perf_counter()
        merged({name: np.repeat(array[None], len(units), 0) for name, array in piece[0][2].items()})
        serial += time.perf_counter() - began
        gathered = len(units) * sum(array.nbytes for array in piece[0][2].values()) / BANDWIDTH
        work += units.sum()
        for ranks in seconds:
            slowest = max(units[share(len(units), rank, ranks)].sum() for rank in range(ranks))
            hops = np.log2(ranks) * (4 * LATENCY + len(pickle.dumps((task, batch))) / BANDWIDTH)
            seconds[ranks] += slowest + serial + hops + gathered + ranks * per_answer
    print(f"mb_N40: {len(steps)} steps, {work / 3600:.2f} core-hours")
    for ranks, total in seconds.items():
        print(f"projected on {ranks} ranks: {total:.0f} s, {work / ranks / total:.0%} efficient")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, ranks_on_two_cores, memory, projection)}
    for name in sys.argv[1:] or parts:
        parts[name]()
