"""What a run will cost, from a short timing on this machine."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ga_mpi._config import Plan, blame
from ga_mpi._ground import Team, counted, format_seconds, shipped_files
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Scorer, simulate, try_model

_PROBE_SECONDS = 0.02
_STEPS, _WORK, _WORK_WITH_SLOPES = 160, 50, 20  # of a typical refinement; work is in generations
_SEARCH_SECONDS = 0.005  # its own work in a generation, roughly; it counts for cheap models
_WORTH_SHARING = 0.05  # seconds of a generation on each rank, beside which messages cost little


@dataclass(frozen=True)
class Cost:
    generation: float  # core-seconds of one, or of a race's typical step
    total: float  # core-seconds, without an exact model's refinement
    units: int  # of work in a generation

    def efficiency(self, ranks: int) -> float:
        return self.units / ranks / -(-self.units // ranks)

    def busy(self, ranks: int) -> float:
        """The share of so many ranks that it puts to use."""
        return min(self.efficiency(ranks), max(self.generation / _WORTH_SHARING, 1) / ranks)

    def seconds(self, ranks: int) -> float:
        return self.total / ranks / self.efficiency(ranks)


def measure_cost(plan: Plan) -> Cost:
    """Time one call of the model on more and more of the protocol's slices."""
    model, setting, search = plan.model, plan.space.setting, plan.search.settings
    try_model(model, setting)
    task = Scorer(Team(), model, setting, plan.objective, plan.seed).task(Purpose.SEARCH)
    protocols, count = min(search.population, model.batch), min(task.trajectories, task.block)
    slices, rng = plan.space.slices, np.random.default_rng(0)
    start = model.start(setting.initial, plan.mode.padded(count), rng)

    def seconds(tried: int) -> float:
        times = np.tile(np.arange(tried + 1) * setting.duration / slices, (protocols, 1))
        values = setting.lower + plan.space.ranges * rng.uniform(0.45, 0.55, (protocols, tried, 1))
        batch = Batch(times, values, setting.final).held_for(setting.hold)
        began = time.perf_counter()
        with blame(model):
            simulate(model, batch, start, count, rng, task.wanted)
        return time.perf_counter() - began

    tried = 1
    took = one = seconds(1)  # with what a call costs however short it is, such as a final rest
    while tried < slices and took < max(_PROBE_SECONDS, 3 * one):
        tried = min(4 * tried, slices)
        took = seconds(tried)
    took += (took - one) * (slices - tried) / max(tried - 1, 1)
    trajectory = took / protocols / count * plan.space.first_duration / setting.duration
    trajectory *= 3 if setting.periodic else 1  # it has to settle first
    generation = trajectory * search.population * task.trajectories + _SEARCH_SECONDS
    closing = 4 * trajectory * plan.mode.ensemble(plan.fresh_trajectories)
    units = task.part_count(search.population) * search.population
    if search.method != "racing":
        return Cost(generation, generation * search.generations + closing, units)
    # A race has many steps that are smaller than a full generation.
    rounds = min(search.generations * search.population / 150, 1) * search.refine
    generations = min(search.generations, 4 * search.patience or search.generations)
    fullness = 1 if plan.search.fixed_effort else 0.15
    work = fullness * generations + rounds * (_WORK_WITH_SLOPES if plan.search.slopes else _WORK)
    steps = generations + rounds * _STEPS
    least = trajectory * (search.step_trajectories or 0)
    step = max(generation * work / steps, least) + _SEARCH_SECONDS
    return Cost(step, step * steps + closing, max(round(units * step / generation), 1))


def sweep_costs(plans: Sequence[Plan]) -> list[Cost]:
    """Runs that differ only in their seed are timed once."""
    keys = [repr(plan.content | {"seed": 0}) for plan in plans]
    distinct = dict(zip(keys, plans, strict=True))
    costs = {key: measure_cost(plan) for key, plan in distinct.items()}
    return [costs[key] for key in keys]


def forecast(plan: Plan, cost: Cost, cores: int) -> str:
    search, laptop = plan.search.settings, f"{plan.origin.name}_laptop"
    text = f"about {format_seconds(cost.seconds(cores))} on {counted(cores, 'core')} "
    if search.method == "racing":
        text += f"({cost.total / 3600:.2g} core-hours; the search decides when it ends)"
    else:
        each = format_seconds(cost.generation / cores / cost.efficiency(cores))
        text += f"for {counted(search.generations, 'generation')} "
        text += f"({cost.total / 3600:.2g} core-hours; {each} a generation)"
        text += ", then the refinement" if search.refine else ""
    if laptop in shipped_files("configs") and cores < 64:
        text += f"\nThis config is sized for a cluster. On a laptop, run configs/{laptop}.yaml"
    return text
