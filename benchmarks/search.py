"""The noisy search on ten random problems. Its protocol is scored exactly, beside the optimum."""

import tempfile

import ga_mpi
from benchmarks.problems import random_problem

FIRST = 110  # lower numbers have served for tuning


def learn(problem: dict, method: str) -> tuple[dict, ga_mpi.Protocol]:
    with tempfile.TemporaryDirectory() as out:
        run = ga_mpi.learn(ga_mpi.load_config(problem, {"model.method": method}), out)
        return run.result, run.protocol


if __name__ == "__main__":
    for number in range(FIRST, FIRST + 10):
        problem = random_problem(number)
        best = learn(problem, "exact")[0]["objective"]["mean"]
        result, protocol = learn(problem, "langevin")
        found = ga_mpi.evaluate(problem, protocol)["objective"]["mean"]
        label = f"{number}, {problem['model']['kind']}, duration {protocol.duration:.2f}"
        outcome = f"{found:.5g} against {best:.5g}, {(found - best) / abs(best):+.2%}"
        print(f"{label}: {outcome}", *result["warnings"], sep="; ", flush=True)
