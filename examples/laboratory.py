"""A stand-in laboratory that learns the passive trap through `ask`, `tell` and files alone.

    python examples/laboratory.py FOLDER [TRAJECTORIES] [ROUNDS] [SEED]

Each measurement is the mean work of a few noisy trajectories, and now and then one fails.
"""

import csv
import sys
from pathlib import Path

import numpy as np

import ga_mpi


def measure_work(protocol_file: Path, trajectories: int, rng: np.random.Generator) -> float:
    times, stiffness = np.loadtxt(protocol_file, delimiter=",", skiprows=1).T
    x, before, work = rng.standard_normal(trajectories), 1.0, 0.0
    for duration, alpha in zip(np.diff(times, append=times[-1]), stiffness, strict=True):
        work += (alpha - before) / 2 * np.mean(x**2)
        memory, before = np.exp(-alpha * duration), alpha
        x = memory * x + np.sqrt((1 - memory**2) / alpha) * rng.standard_normal(trajectories)
    return work


def run_laboratory(folder: Path, trajectories: int = 1000, rounds: int = 20, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    ga_mpi.learn(
        ga_mpi.load_config("experiment", {"search.generations": rounds, "seed": seed}), folder
    )
    while sheet := ga_mpi.ask(folder):
        header, *rows = csv.reader(sheet.read_text().splitlines())
        for row in rows:
            if rng.random() > 0.03:
                row[1] = str(measure_work(sheet.with_name(f"{row[0]}.csv"), trajectories, rng))
        with sheet.open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        ga_mpi.tell(folder)


if __name__ == "__main__":
    run_laboratory(Path(sys.argv[1]), *map(int, sys.argv[2:]))
    exact = ga_mpi.evaluate("passive_trap", Path(sys.argv[1], "protocol.csv"))
    print(f"The learned protocol's exact work is {exact['objective']['mean']:.4f}")
