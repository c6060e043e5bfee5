"""Whole runs: speed against ranks, memory, start-up, and the projection to a cluster."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._scoring import Purpose, Scores, share, steady_state
from ga_mpi._scoring.shares import simulate_share
from ga_mpi._search import Evolution
from ga_mpi._store import starting_values
from ga_mpi._workflows.one_run import scorer_for

BIN = Path(sys.executable).parent
LATENCY, BANDWIDTH = 20e-6, 1e9  # assumed of the network, for each hop of a collective


def command(out: str, config: str, ranks: int, *settings: str) -> list:
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    settings = ("evaluation.trajectories=8", *settings)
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


def projection() -> None:
    """Each mutant's unit is timed, and so is rank 0's own work. Messages are modelled."""
    config, team = ga_mpi.load_config("mb_N40"), Team()
    pool = steady_state(config.model, config.setting.initial, 8, np.random.default_rng(0))
    plan = load_plan(config)
    scorer, team.memory["pool"] = scorer_for(team, plan), pool
    evolution, serial = Evolution(plan.search, {"base": starting_values(plan)}), []
    for _ in range(5):
        began = time.perf_counter()
        brood = evolution.ask()
        batch = evolution.protocols(brood.genomes)
        evolution.tell(
            brood,
            batch,
            Scores({"work_per_particle": brood.genomes[:, 0], "duration": np.ones(50)}),
        )
        serial.append(time.perf_counter() - began)
    task, size, costs = scorer.task(Purpose.SEARCH, 0, 8), len(batch), []
    for row in list(range(size)) * 5:
        began = time.perf_counter()
        piece = simulate_share(team, task, batch[row : row + 1])
        costs.append(time.perf_counter() - began)
    began = time.perf_counter()
    for _ in range(100):
        pickle.loads(pickle.dumps(piece))
    per_rank = 2 * (time.perf_counter() - began) / 100  # rank 0 unpacks and files each answer
    parts = scorer.task(Purpose.SEARCH).part_count(size)
    units = np.tile(np.median(np.reshape(costs, (5, size)), axis=0), parts)
    print(
        f"mb_N40: {len(units)} units, {units.sum():.1f} s a generation, "
        f"{np.median(serial) * 1e3:.1f} ms of it serial"
    )
    for ranks in (128, 256, 512, 1024, 2048, 4096):
        slowest = max(units[share(len(units), rank, ranks)].sum() for rank in range(ranks))
        messages = (
            np.log2(ranks) * (4 * LATENCY + len(pickle.dumps(batch)) / BANDWIDTH) + ranks * per_rank
        )
        seconds = slowest + np.median(serial) + messages
        print(
            f"projected on {ranks} ranks: {seconds:.3f} s, "
            f"{units.sum() / ranks / seconds:.0%} efficient"
        )


if __name__ == "__main__":
    for part in (start_up, ranks_on_two_cores, memory, projection):
        part()
