"""Feedback by a network, on problems whose optimum is known, and on the built-in models.

    python -m benchmarks.demons [NAME ...] [--seeds 0 1 2]

The optima are from dynamic programming, and for `lift` from Riccati's and Kalman's equations.
"""

import argparse
import tempfile
import time

import ga_mpi
from benchmarks.yardstick_problems import control, equations

NETWORK = {"feedback.policy": "network"}
WATCHED = {"coordinates": {"x": {}}, "measurements": {"position": "x"}}
MANY = {"evaluation.trajectories": 1e5}
LIFT = equations(
    WATCHED | {"potential": "(x - centre)^2 / 2 + 0.38 * x"},
    {"duration": 4, "slices": 40, "controls": {"centre": control(0, 2, -10, 12)}},
    {"minimize": "work"},
)
STIFFNESS = equations(
    WATCHED | {"potential": "k * x^2 / 2"},
    {"duration": 2, "slices": 80, "controls": {"k": control(1, 1, 0.2, 5)}},
    {"minimize": "work"},
)
# The config, changes to it, the best without feedback, and the optimum.
PROBLEMS = {
    "ratchet": ("demon_ratchet", {}, 0.784, 4.4665),
    "erasure": ("demon_erasure", {}, 0.3475, 0.00274),
    "lift": (LIFT, MANY | {"feedback": {"times": 40, "noise": 1}}, 1.42704, 0.0892),
    "stiffness": (STIFFNESS, MANY | {"feedback": {"times": 80, "noise": 1}}, 0, -1.0755),
    "abp": ("abp_feedback", {}, -10.9, None),
    "ising": ("nestbench_ising", {"search": None, "feedback.times": 10}, 50.9, None),
    "crowd": ("quickstart", {"feedback.times": 10}, -10.29, None),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*PROBLEMS])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", help="keep the runs in this folder")
    given = parser.parse_args()
    for name in given.names:
        source, changes, without, best = PROBLEMS[name]
        for seed in given.seeds:
            config = ga_mpi.load_config(source, changes | NETWORK | {"seed": seed})
            with tempfile.TemporaryDirectory() as out:
                began = time.process_time()
                result = ga_mpi.learn(config, f"{given.out or out}/{name}{seed}").result
            mean, error = result["objective"].values()
            line = f"{name:10} seed {seed}: {mean:.4f} ± {error:.4f} against {without} without"
            if best is not None:
                line += f", {(mean - without) / (best - without):.1%} of the gap"
            print(f"{line}, {time.process_time() - began:.0f} s", *result["warnings"], flush=True)


if __name__ == "__main__":
    main()
