"""What is spent beside a search's own work, and how well its time is foretold.

python -m benchmarks.overheads checks             their share of long evaluations
python -m benchmarks.overheads forecast NAME ...  shipped configs, each from a cold cache
python -m benchmarks.overheads growth             with a master equation's rows, frames and slices,
                                                  and with a sweep's points
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import ga_mpi
from benchmarks.boxes import discs
from ga_mpi._ground import Activity, clock

SECONDS = {"s": 1, "min": 60, "h": 3600}
PAPERS_CROWD = {
    "kind": "equations",
    "particles": 400,
    "potential": "kappa * (x^2 + y^2) / 2",
    "pair": {"potential": "4 * (r^-12 - r^-6)", "cutoff": "2^(1/6)"},
    "coordinates": {"x": {"force": "lambda * cos(theta)"}, "y": {"force": "lambda * sin(theta)"}},
    "processes": {"theta": {"noise": "sqrt(2)", "start": "uniform(0, 2*pi)"}},
    "settle": 1.2,
    "trajectories": 800,
}


def checks() -> None:
    paper = ga_mpi.load_config("mb_N40_laptop")
    for name, config in {
        "400 as equations": paper.replace({"model": PAPERS_CROWD}),
        "40, built in": paper.replace({"model.trajectories": 30_000}),
        "1,000 in a box": discs(1000).replace({"model.trajectories": 320, "model.settle": 1.5}),
    }.items():
        clock.take()
        ga_mpi.evaluate(config, "linear")
        seconds = clock.take()
        added = seconds[Activity.CHECKS] / seconds[Activity.SIMULATING]
        print(f"{name}: they add {added:.0%} to {seconds[Activity.SIMULATING]:.0f} s", flush=True)


def forecast(*names: str) -> None:
    for name in names:
        with tempfile.TemporaryDirectory() as out:
            line = [sys.executable, "-m", "ga_mpi.run", name, "--out", Path(out, "run")]
            env, began = os.environ | {"NUMBA_CACHE_DIR": out}, time.perf_counter()
            said = subprocess.run(line, env=env, capture_output=True, text=True, check=True).stderr
            took = time.perf_counter() - began
        size, unit = re.search(r"Expect about (\S+) (\w+)", said).groups()
        print(f"{name}: {float(size) * SECONDS[unit] / took:.2f} times {took:.0f} s", flush=True)


def _seconds(work, *arguments) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def _learn(name: str, changes: dict) -> None:
    with tempfile.TemporaryDirectory() as out:
        ga_mpi.learn(ga_mpi.load_config(name, changes), out)


def growth() -> None:
    well = ga_mpi.load_config("double_well")
    for rows in (1000, 10_000, 99_999):
        times, tilts = np.linspace(0, 2, rows + 1), np.linspace(-1, 1, rows)[:, None]
        tracemalloc.start()
        took = _seconds(ga_mpi.evaluate, well, ga_mpi.Protocol(("tilt",), times, tilts, tilts[-1]))
        print(f"{rows} rows: {took:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
    for frames in (100, 1000):
        took = _seconds(list, ga_mpi.replay(well, "initial_jump", frames=frames))
        print(f"{frames} frames: {took:.1f} s")
    limited = {"protocol.controls.alpha.max_rate": 8, "search.generations": 2}
    for slices in (250, 1000):
        took = _seconds(_learn, "aoup_heat", limited | {"protocol.slices": slices})
        print(f"{slices} slices with a max_rate: {took:.1f} s")
    small = {"search.generations": 1, "protocol.slices": 4}
    for points in (40, 400):
        took = _seconds(_learn, "aoup_heat", small | {"sweep.seed": [*range(points)]})
        print(f"{points} points: {1e3 * took / points:.0f} ms for each")


if __name__ == "__main__":
    {part.__name__: part for part in (checks, forecast, growth)}[sys.argv[1]](*sys.argv[2:])
