"""The stand-in laboratory's excess work against the number of trajectories that it measures."""

import tempfile
from pathlib import Path

import numpy as np

import ga_mpi
from examples.laboratory import run_laboratory

SEEDS = 8


def work(protocol: str | Path) -> float:
    return ga_mpi.evaluate("passive_trap", protocol)["objective"]["mean"]


if __name__ == "__main__":
    least = work("schmiedl_seifert")
    print(f"linear: {work('linear') - least:.4f}")
    for trajectories in (100, 1000, 10_000, 100_000):
        excess = []
        for seed in range(SEEDS):
            with tempfile.TemporaryDirectory() as folder:
                run_laboratory(Path(folder), trajectories, seed=seed)
                excess.append(work(Path(folder, "protocol.csv")) - least)
        print(
            f"{trajectories} trajectories a measurement: "
            f"{np.mean(excess):.4f} ± {np.std(excess, ddof=1) / SEEDS**0.5:.4f}",
            flush=True,
        )
