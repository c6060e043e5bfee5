"""What the search loses without each of its rules, on a problem of the kind that it is for.

Every protocol is scored exactly. Arguments choose the rules whose names start with them.
"""

import sys
import tempfile
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

import ga_mpi
from ga_mpi._search import exact, gradients, mutations, noisy

SEEDS = (0,)
SAMPLED = {"model.method": "langevin", "model.trajectories": 256, "model.dt": 0.01}
CROWD = SAMPLED | {"model.particles": 4, "model.epsilon": 0, "model.dt": 0.004}
CROWD["model.trajectories"] = 32
ENGINE = {"protocol.duration": 6, "protocol.slices": 50}
# A config, what makes the problem, and what makes it noisy.
PROBLEMS = {
    "long engine": ("abp_engine", {"protocol.duration": 10}, {}),
    "cycle": ("heat_engine", {}, {}),
    "noisy engine": ("abp_engine", ENGINE, SAMPLED),
    "ideal crowd": ("abp_engine", {"protocol.duration": 2, "protocol.slices": 50}, CROWD),
    "noisy bead": ("nestbench_trap_overdamped", {}, SAMPLED),
}
PROBLEMS["wide bounds"] = (
    "nestbench_trap_overdamped",
    {"protocol.controls.c.bounds": [-3000, 3000]},
    SAMPLED,
)


def unchanged(table, _):
    return table


def whole_ranges(plan, _):
    yield from ()
    return plan.space.ranges


SEARCH = "ga_mpi._search"
NO_LARGE = patch.object(mutations, "large_mutations", lambda *_: [])
NO_SMALL = patch.object(mutations, "small_mutations", lambda _: [unchanged])
ONE_START = patch("ga_mpi._config.modes.starts_for", lambda _: 1)
RULES = {
    "free lengths": (
        "long engine",
        patch.object(exact, "_with_jumps_moved", lambda _, job: job.protocol),
    ),
    "several starts, exact": ("long engine", ONE_START),
    "large mutations, exact": ("cycle", NO_LARGE),
    "small mutations, exact": ("cycle", NO_SMALL),
    "several starts, noisy": ("noisy engine", ONE_START),
    "large mutations, noisy": ("noisy engine", NO_LARGE),
    "small mutations, noisy": ("noisy engine", NO_SMALL),
    "sliding jumps": ("ideal crowd", patch.object(noisy, "_STAKE", 0)),
    "smoothing": ("noisy bead", patch.object(gradients, "without_noise", lambda *each: each[2])),
    "soft edges": ("noisy bead", patch.object(gradients, "_SOFT_EDGE", 0)),
    "adapted step sizes": ("noisy bead", patch(f"{SEARCH}.adam._ADAPTATION", 0)),
    "spans": ("wide bounds", patch.object(noisy, "find_spans", whole_ranges)),
}


def reached(name: str, *patches) -> str:
    config, problem, sampling = PROBLEMS[name]
    judge, values = ga_mpi.load_config(config, problem), []
    for seed in SEEDS:
        with ExitStack() as stack:
            for each in patches:
                stack.enter_context(each)
            out = stack.enter_context(tempfile.TemporaryDirectory())
            changes = problem | sampling | {"seed": seed, "evaluation.trajectories": 2000}
            protocol = ga_mpi.learn(ga_mpi.load_config(config, changes), out).protocol
        values.append(ga_mpi.evaluate(judge, protocol)["objective"]["mean"])
    return np.array2string(np.array(values), formatter={"all": "{:.5g}".format})


if __name__ == "__main__":
    whole = {}
    for rule, (name, without) in RULES.items():
        if rule.startswith(tuple(sys.argv[1:] or [""])):
            whole[name] = whole.get(name) or reached(name)
            print(
                f"{rule}, {name}: {whole[name]} with, {reached(name, without)} without", flush=True
            )
