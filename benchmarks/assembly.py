"""Searches of crowds that are given nothing but a budget.

python -m benchmarks.assembly known NAME SEED ...       anneal, active_anneal or coulomb
python -m benchmarks.assembly shipped NAME SEED ...     a shipped crowd
python -m benchmarks.assembly by_hand NAME [DURATION]   its best simple schedule
python -m benchmarks.assembly budget NAME SEED ...      with a quarter of its budget
python -m benchmarks.assembly feedback NAME SEED ...    with feedback and without
python -m benchmarks.assembly engine NUMBER SEED ...    a random engine, beside its exact optimum

The runs stay in runs/assembly, and serve all parts.
"""

import itertools
import sys
import time
from pathlib import Path

import numpy as np

import ga_mpi
from benchmarks.problems import random_problem
from ga_mpi._config import core_seconds, load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scorer

CASES = Path(__file__).parent.parent / "tests/cases"
FRESH = 3200
LEVELS, MOMENTS = (0, 0.1, 0.25, 0.5, 0.75, 1), (0.3, 0.6, 0.9)
SCREENING = (16, 16), (64, 4), (256, 1)  # trajectories, and how many schedules go on


def learned(config: ga_mpi.Config, label: str, seed: str) -> ga_mpi.Run:
    began = time.process_time()
    run = ga_mpi.learn(config.replace({"seed": int(seed)}), f"runs/assembly/{label}-{seed}")
    print(f"{label}, seed {seed}, {time.process_time() - began:.0f} s:", end=" ")
    return run


def fresh(config: ga_mpi.Config, protocol: ga_mpi.Protocol, count: int = FRESH) -> str:
    plan = load_plan(config.replace({"seed": 1000}))
    batch = Batch.of(protocol, plan.space.setting)
    report = Scorer(Team(), plan).published(batch, Purpose.EVALUATE, count)
    limited = {limit[0]: report["observables"][limit[0]] for limit in plan.objective.limits}
    found = {"objective": report["objective"]} | limited
    return ", ".join("{} {mean:.4f} ± {stderr:.4f}".format(k, **v) for k, v in found.items())


def coulomb_means(protocol: ga_mpi.Protocol) -> tuple[float, float]:
    """The work, and ⟨r²⟩. By the virial theorem, d⟨r²⟩/dt = 22 − 2 k ⟨r²⟩ for these ten charges."""
    r2, before, work = 11, 1, 0
    for length, (k,) in zip(np.diff(protocol.times), protocol.values, strict=True):
        work += (k - before) * r2 / 2
        r2, before = 11 / k + (r2 - 11 / k) * np.exp(-2 * k * length), k
    return work + (5 - before) * r2 / 2, r2


def known(name: str, seeds: list[str]) -> None:
    unset = {"protocol.slices": None, "model.trajectories": None, "evaluation": None}
    config = ga_mpi.load_config(CASES / f"{name}.yaml", unset | {"search.budget": "1 core-minute"})
    for seed in seeds:
        protocol = learned(config, name, seed).protocol
        if name == "coulomb":
            print(
                f"{coulomb_means(protocol)[0]:.4f}, ends {protocol.values[[0, -1], 0]}", flush=True
            )
        else:
            print(fresh(config, protocol, 16_000), flush=True)


def _schedules(slices: int) -> list[np.ndarray]:
    """Of one control, in units of its bounds: constants, ramps, and holds that end in a jump."""
    t = (np.arange(slices) + 0.5) / slices
    found = [np.full(slices, level) for level in LEVELS]
    for first, last in itertools.permutations(LEVELS, 2):
        found.append(first + (last - first) * t)
        if {first, last} & {0, 1}:
            found += [np.where(t < moment, first, last) for moment in MOMENTS]
    return found


def _still_patterns(side: int) -> list[np.ndarray]:
    """Of a square grid: one level within a radius of its middle, and another beyond."""
    radii = np.hypot(*np.indices((side, side)) - side / 2).ravel() / side
    choices = itertools.product(LEVELS[:4], LEVELS[2:], (0.1, 0.15, 0.2, 0.26, 0.3))
    return [np.where(radii < radius, inner, outer) for inner, outer, radius in choices]


def best_by_hand(config: ga_mpi.Config, duration: float) -> ga_mpi.Protocol:
    """Each control in turn tries about a hundred schedules. Several controls go round twice."""
    plan = load_plan(config.replace({"seed": 2000, "feedback": None}))
    space, scorer, keys = plan.space, Scorer(Team(), plan), itertools.count()

    def batch_of(tables: np.ndarray) -> Batch:
        values = space.setting.lower + space.ranges * tables
        return Batch.in_equal_slices(np.full(len(tables), duration), values, space.setting.final)

    def best_of(tables: np.ndarray) -> np.ndarray:
        for count, kept in SCREENING:
            noise = Purpose.PLAYOFF, next(keys), count
            scores = scorer.answer(Score(batch_of(tables), *noise, plan.search.coarseness))
            tables = tables[plan.objective.grade(scores.means).ranking[:kept]]
        return tables[0]

    best = np.full((space.slices, len(space.controls)), 0.25)
    if pattern := next(filter(None, space.declared.values()), None):
        best = best_of(np.array([0 * best + each for each in _still_patterns(pattern.shape[0])]))
    else:
        for k in [*range(len(space.controls))] * min(len(space.controls), 2):
            options = _schedules(space.slices)[: len(LEVELS) if space.is_constant[k] else None]
            tables = np.repeat(best[None], len(options), axis=0)
            tables[..., k] = options
            best = best_of(tables)
    return space.protocol_in(batch_of(best[None]))


def shipped(name: str, seeds: list[str]) -> None:
    config = ga_mpi.load_config(name)
    for seed in seeds:
        print(fresh(config, learned(config, name, seed).protocol), flush=True)


def by_hand(name: str, duration: list[str]) -> None:
    config = ga_mpi.load_config(name)
    best = best_by_hand(config, float(duration[0]) if duration else config.setting.duration)
    print(f"{name}, by hand: {fresh(config, best)}", flush=True)


def budget(name: str, seeds: list[str]) -> None:
    config = ga_mpi.load_config(name)
    seconds = core_seconds(config.to_dict()["search"]["budget"])
    smaller = config.replace({"search.budget": f"{seconds / 4:g} core-seconds"})
    for seed in seeds:
        print(fresh(config, learned(smaller, f"{name}-quarter", seed).protocol), flush=True)


def feedback(name: str, seeds: list[str]) -> None:
    config = ga_mpi.load_config(name, {"feedback": None})
    for seed in seeds:
        print(fresh(config, learned(config, f"{name}-blind", seed).protocol), flush=True)


def engine(number: str, seeds: list[str]) -> None:
    exact = ga_mpi.load_config(random_problem(4 * int(number)))
    optimum = learned(exact, f"engine{number}-exact", "0").result["objective"]["mean"]
    print(f"{optimum:.4f} in the duration {exact.to_dict()['protocol']['duration']:.2f}")
    for seed in seeds:
        run = learned(exact.replace({"model.method": "langevin"}), f"engine{number}", seed)
        found = ga_mpi.evaluate(exact, run.protocol)["objective"]["mean"]
        print(f"{1 - found / optimum:.2%} short", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, shipped, by_hand, budget, feedback, engine)}
    parts[sys.argv[1]](sys.argv[2], sys.argv[3:])
