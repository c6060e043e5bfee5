"""The problems on which searches are compared. They are frozen: add new ones, and edit none."""

from pathlib import Path
from typing import NamedTuple

from benchmarks.problems import WELL


class Problem(NamedTuple):
    config: object
    changes: dict
    best: float | None = None  # for reference, from an independent method; a search may beat it


def equations(model: dict, protocol: dict, objective: dict) -> dict:
    return {"model": {"kind": "equations", **model}, "protocol": protocol, "objective": objective}


def control(initial: float, final: float, low: float, high: float) -> dict:
    return {"initial": initial, "final": final, "bounds": [low, high]}


SWIFT = equations(
    {
        "potential": "k * x^2 / 2",
        "coordinates": {"x": {"mass": 1, "friction": 1}},
        "observables": {"xx": "x^2", "xv": "x * x_dot", "vv": "x_dot^2"},
    },
    {"duration": 2, "slices": 40, "controls": {"k": control(1, 2, -5, 20)}},
    {
        "minimize": "work",
        "subject_to": {"xx": [0.499, 0.501], "xv": [-0.001, 0.001], "vv": [0.999, 1.001]},
    },
)
QUARTIC_ERASURE = equations(
    {
        "potential": "c1 * x + c2 * x^2 + c4 * x^4",
        "coordinates": {"x": {}},
        "observables": {"error": "x > 0"},
    },
    {
        "duration": 1,
        "controls": {
            "c1": control(0, 0, -20, 20),
            "c2": control(-10, -10, -15, 10),
            "c4": control(5, 5, 0.5, 10),
        },
    },
    {"minimize": "error + 0.05 * work"},
)
PULLED_WELL = equations(
    {
        "parameters": {"kappa": 0.10911},
        "potential": "-log(exp(-kappa * x^2 / 2) + exp(-kappa * (x - 28)^2 / 2))"
        " + 0.3586 * (x - centre)^2 / 2",
        "coordinates": {"x": {"friction": 0.1}},
    },
    {"duration": 10, "controls": {"centre": control(0, 40, 0, 40)}},
    {"minimize": "work"},
)
MOVING_TRAP = Path(__file__).parent.parent / "examples/moving_trap.yaml"
LANGEVIN = {"model.method": "langevin"}
LONG = {"protocol.duration": 10}

EXACT = {
    "passive_trap": Problem("passive_trap", {}, 1.056538),
    "aoup_heat": Problem("aoup_heat", {}, 2.74523),
    "aoup_heat, duration 10": Problem("aoup_heat", LONG, 5.11417),
    "aoup_low_activity": Problem("aoup_low_activity", {}, 0.024991),
    "aoup_sst": Problem("aoup_sst", {}, 2.65125),
    "aoup_sst, duration 1.15": Problem("aoup_sst", {"protocol.duration": 1.15}, 3.55241),
    "aoup_sst, least time": Problem("aoup_sst", {"objective.minimize": "duration"}, 1.1040),
    "abp_engine": Problem("abp_engine", {}, -10.900),
    "abp_engine, duration 10": Problem("abp_engine", LONG, -58.62),
    "abp_engine, max_rate": Problem("abp_engine", {"protocol.controls.kappa.max_rate": 8}),
    "abp_engine, band": Problem("abp_engine", {"objective.subject_to": {"r2": [1.49, 1.5]}}),
    "abp_sst": Problem("abp_sst", {}, 0.0070),
    "abp_fastest": Problem("abp_fastest", {}),
    "abp_work": Problem("abp_work", {}),
    "nestbench_abp": Problem("nestbench_abp", {}, -0.003121),
    "abp_cycle": Problem("abp_cycle", {}, 5.3826),
    "heat_engine": Problem("heat_engine", {}),
    "heat_engine, efficiency": Problem(
        "heat_engine", {"protocol.slices": 40, "objective.subject_to": {"efficiency": [0.6, 1]}}
    ),
    "trap_overdamped": Problem("nestbench_trap_overdamped", {}, 25 / 3),
    "trap_underdamped": Problem("nestbench_trap_underdamped", {}, 3.1093),
    "swift": Problem(SWIFT, {}, 0.52491),
}
NOISY = {
    "quickstart": Problem("quickstart", {}, -10.26),
    "mb_N40_laptop": Problem("mb_N40_laptop", {}, -12.92),
    "double_well": Problem(
        "double_well",
        LANGEVIN | {"model.trajectories": 4000, "evaluation.trajectories": 1e6},
        10.657,
    ),
    "quartic_erasure": Problem(
        QUARTIC_ERASURE, LANGEVIN | {"evaluation.trajectories": 4e5}, 0.1228
    ),
    "pulled well": Problem(PULLED_WELL, LANGEVIN | {"evaluation.trajectories": 4e5}, 21.660),
    "nestbench_erasure": Problem("nestbench_erasure", {}, 0.00064),
    "nestbench_ising": Problem("nestbench_ising", {"search": None}, 50.9),
    "abp_engine, duration 10, noisy": Problem("abp_engine", LANGEVIN | LONG, -58.62),
    "abp_engine, limit, noisy": Problem(
        "abp_engine", LANGEVIN | {"objective.subject_to": {"r2": 1.5}}
    ),
    "abp_cycle, noisy": Problem("abp_cycle", LANGEVIN | {"evaluation.trajectories": 2e5}, 5.3826),
    "well in numpy": Problem(WELL, {}, 10.657),
    "moving_trap": Problem(MOVING_TRAP, {}, 25 / 3),
    "abp_feedback": Problem("abp_feedback", {}),
    "mb_N9_long": Problem("mb_N9_long", {"model.trajectories": 64}, -51.5),
    "mb_cycle": Problem("mb_cycle", {}),
    "swelling_box": Problem("swelling_box", {}),
    "soft_crowd": Problem("soft_crowd", {}),
}
