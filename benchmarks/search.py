"""How close the default search comes to the best known values, for several seeds.

Under mpirun it uses all ranks. Arguments choose the cases whose names start with them.
"""

import sys
import tempfile
import time

import ga_mpi
from benchmarks.problems import WELL, random_problem
from ga_mpi._ground import format_estimate, world

# By direct optimal control on 400 slices.
LEAST_HEAT = {
    0.5: 0.5,
    1.5: 1.49151,
    2: 1.96227,
    2.81: 2.62691,
    3: 2.74523,
    3.56: 2.96702,
    5: 3.44716,
    10: 5.11417,
}
LEAST_HEAT_SST = {
    1.11: 4.01379,
    1.15: 3.55241,
    1.3: 2.94756,
    1.5: 2.71197,
    1.74: 2.65125,
    2: 2.68334,
    3: 3.00215,
    5: 3.66884,
}
NOISY, LONG = {"model.method": "langevin"}, {"protocol.duration": 10}
BEAD = {"model.trajectories": 200, "protocol.slices": 10}


def crowd_of(particles: int, trajectories: int, fresh: int) -> dict:
    """A larger crowd averages over more particles, so it needs fewer trajectories."""
    changes = {"model.particles": particles, "model.dt": None, "model.trajectories": trajectories}
    return changes | {"evaluation.trajectories": fresh}


# A name, a config, what to change in it, the best known value, and the number of seeds.
CASES = [
    ("exact", "passive_trap", {}, 1.056538, 3),
    *(("exact", "aoup_heat", {"protocol.duration": t}, q, 3) for t, q in LEAST_HEAT.items()),
    *(("exact", "aoup_sst", {"protocol.duration": t}, q, 3) for t, q in LEAST_HEAT_SST.items()),
    ("exact", "aoup_sst", {"protocol.duration": 1.05}, None, 3),
    ("exact", "abp_engine", {}, -10.900, 3),
    ("exact", "abp_engine", LONG, -58.6, 3),
    ("exact", "abp_sst", {}, 0.0070, 3),
    ("exact", "abp_fastest", {}, None, 3),
    ("exact", "abp_work", {}, None, 3),
    ("exact", "nestbench_abp", {}, -0.003121, 3),
    ("forty", "mb_N40_laptop", {}, -12.92, 10),
    ("cycles", "abp_engine", NOISY | LONG, -58.6, 5),
    ("nine", "mb_N9_long", crowd_of(9, 64, 4000), -50.13, 3),
    ("engines", "abp_cycle", {}, 5.3826, 3),
    ("engines", "abp_cycle", NOISY | {"evaluation.trajectories": 1e6}, 5.3826, 3),
    ("engines", "heat_engine", {}, 0.030417, 3),
    ("twelve", "mb_cycle", {}, None, 3),
    ("sizes", "mb_cycle", {"model.particles": 4}, None, 1),
    ("sizes", "mb_cycle", crowd_of(40, 16, 1000) | {"search.population": 14}, None, 1),
    ("well", WELL, {}, 10.657, 3),
    ("equations", "double_well", {}, 10.657, 3),
    ("equations", "nestbench_trap_overdamped", {}, 25 / 3, 3),
    ("equations", "nestbench_trap_underdamped", {}, 3.1093, 3),
    ("equations", "nestbench_erasure", {}, 0.00097, 3),
    ("ising", "nestbench_ising", {}, 51.2, 3),
    ("crowds", "soft_crowd", {}, None, 1),
    ("crowds", "swelling_box", {}, None, 1),
    ("large", "mb_N40_laptop", crowd_of(100, 16, 500) | {"search.population": 14}, None, 1),
    ("large", "mb_N40_laptop", crowd_of(400, 8, 64) | {"search.population": 8}, None, 1),
    *(
        (
            "wide",
            "examples/moving_trap.yaml",
            BEAD | {"protocol.controls.centre.bounds": [-b, b]},
            8.34,
            3,
        )
        for b in (30, 300, 3000)
    ),
]


def learn(config, changes: dict) -> tuple[dict, ga_mpi.Protocol, str]:
    """The result, the protocol, and the time and warnings in words."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        run = ga_mpi.learn(ga_mpi.load_config(config, changes), out)
        notes = [f"{time.perf_counter() - began:.0f} s", *run.result["warnings"]]
        return (
            run.result,
            run.protocol,
            "; ".join(notes + ["infeasible"] * (not run.result["feasible"])),
        )


def known(wanted: tuple[str, ...]) -> None:
    for name, config, changes, best, seeds in CASES:
        for seed in range(seeds) if name.startswith(wanted) else ():
            result, _, notes = learn(config, changes | {"seed": seed})
            gap = f"{(result['objective']['mean'] - best) / abs(best):+.3%}" if best else ""
            label = f"{name} {config if isinstance(config, str) else ''} {changes or ''}"
            print(
                f"{label} seed {seed}: {format_estimate(**result['objective'])} {gap}; {notes}",
                flush=True,
            )


def random() -> None:
    """The noisy search's protocol is scored exactly, beside the exact search's."""
    for number in range(10):
        config = random_problem(number)
        best = learn(config, {})[0]["objective"]["mean"]
        _, protocol, notes = learn(config, NOISY)
        found = ga_mpi.evaluate(config, protocol)["objective"]["mean"]
        label = f"random {number}, {config['model']['kind']}, duration {protocol.duration:.2f}"
        print(
            f"{label}: {found:.5g} against {best:.5g}, {(found - best) / abs(best):+.2%}; {notes}",
            flush=True,
        )


def main() -> None:
    wanted = tuple(sys.argv[1:] or [""])
    known(wanted)
    if "random".startswith(wanted):
        random()


if __name__ == "__main__":
    world().lead(main)
