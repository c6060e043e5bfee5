"""How close the default search comes to the best known values, for three seeds.

Under mpirun it uses all ranks. Arguments choose the cases whose names start with them.
"""

import sys
import tempfile
import time
from pathlib import Path

import ga_mpi
from ga_mpi._ground.team import world

# By direct optimal control on 400 slices; for 40 particles, by CMA-ES on ten parameters.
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
CASES = [
    ("passive_trap", {}, 1.056538),
    *(("aoup_heat", {"protocol.duration": t}, best) for t, best in LEAST_HEAT.items()),
    *(("aoup_sst", {"protocol.duration": t}, best) for t, best in LEAST_HEAT_SST.items()),
    ("aoup_sst", {"protocol.duration": 1.05}, None),
    ("abp_engine", {}, -10.900),
    ("abp_engine", {"protocol.duration": 10}, -58.6),
    ("abp_sst", {}, 0.0070),
    ("abp_fastest", {}, None),
    ("abp_work", {}, None),
    ("nestbench_abp", {}, -0.003121),
    ("mb_N40_laptop", {}, -12.90),
]


def main() -> None:
    for name, changes, best in CASES:
        for seed in range(3) if name.startswith(tuple(sys.argv[1:] or [""])) else ():
            began = time.perf_counter()
            with tempfile.TemporaryDirectory() as out:
                result = ga_mpi.learn(
                    ga_mpi.load_config(name, changes | {"seed": seed}), Path(out)
                ).result
            value = result["objective"]["mean"]
            gap = f"{(value - best) / abs(best):+.3%}" if best else ""
            feasible = "" if result["feasible"] else "infeasible"
            print(
                f"{name} {changes or ''} seed {seed}: "
                f"{value:.6g} {gap} {feasible} {time.perf_counter() - began:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    world().lead(main)
