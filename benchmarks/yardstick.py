"""The default search on frozen problems, beside what the second release (c1a1f85) reached.

    python -m benchmarks.yardstick [exact | noisy | quick | NAME ...] [--seeds 0 1 2]

Times are the core-seconds of `learn`, with warm kernels. The stored ones hold for the benchmark
machine only. With --release, a checkout of that release is run side by side instead.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ga_mpi
from benchmarks.yardstick_problems import EXACT, NOISY

HERE = Path(__file__).parent
PROBLEMS = EXACT | NOISY
QUICK = ["aoup_sst", "abp_engine, duration 10", "abp_cycle", "swift", "quickstart", "moving_trap"]
GROUPS = {"exact": [*EXACT], "noisy": [*NOISY], "quick": QUICK}


def measure(name: str, seed: int, keep_in: Path | None = None) -> dict:
    problem = PROBLEMS[name]
    config = ga_mpi.load_config(problem.config, problem.changes | {"seed": seed})
    ga_mpi.evaluate(
        config.replace({"model.trajectories": 8}) if name in NOISY else config, "linear"
    )
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        result = ga_mpi.learn(config, Path(keep_in or out, f"{name}-{seed}")).result
        seconds = round(time.process_time() - began, 2)
    outcome = {"feasible": result["feasible"], "warnings": len(result["warnings"])}
    return (
        result["objective"] | outcome | {"seconds": seconds, "generations": result["generations"]}
    )


def measure_in(checkout: Path, name: str, seed: int) -> dict:
    """Its packages come first on the path, and these benchmarks after them."""
    code = f"""if True:
        import json, sys, ga_mpi, sims
        sys.path.insert(0, {str(HERE.parent)!r})
        from benchmarks.yardstick import measure
        print(json.dumps(measure({name!r}, {seed})))"""
    env = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=env))


def cell(row: dict) -> str:
    text = f"{row['mean']:.6g}" + (f" ± {row['stderr']:.1g}" if row["stderr"] else "")
    return text + ("" if row["feasible"] else " infeasible") + (" !" if row["warnings"] else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["exact", "noisy"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--out", type=Path, help="keep the runs in this folder")
    given = parser.parse_args()
    stored, ratios = json.loads((HERE / "yardstick_release_2.json").read_text()), []
    print(f"{'! is a warning':32} seed {'release 2':>24} {'s':>6} {'now':>24} {'s':>6} generations")
    for name in [each for word in given.names for each in GROUPS.get(word, [word])]:
        for seed in given.seeds:
            old = measure_in(given.release, name, seed) if given.release else stored[name]
            new = measure(name, seed, given.out)
            ratios.append(old["seconds"] / new["seconds"])
            both = " ".join(f"{cell(row):>24} {row['seconds']:6.1f}" for row in (old, new))
            print(f"{name:32} {seed:4} {both} {new['generations']:4}", flush=True)
    print(f"{statistics.geometric_mean(ratios):.1f} times as soon, as a geometric mean")


if __name__ == "__main__":
    main()
