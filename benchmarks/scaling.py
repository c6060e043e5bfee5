"""Whole runs: speed against ranks, memory and start-up."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ga_mpi

BIN = Path(sys.executable).parent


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


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, ranks_on_two_cores, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
