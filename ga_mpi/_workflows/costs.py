"""What a run will cost, from a short timing on this machine."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ga_mpi._config import Plan, blame, core_seconds
from ga_mpi._ground import Team, counted, format_seconds, shipped_files
from ga_mpi._protocol import Batch, Feedback, Space
from ga_mpi._scoring import Block, Purpose, Scorer, Task, problem_of, scored
from ga_mpi._search import MOST_SURVIVORS

_PROBE_SECONDS = 0.02
# A typical memetic search: its requests to the ranks, and its work in full generations.
_REQUESTS, _GENERATIONS = 200, 20
_WORK_IF_EXACT, _WORK_BY_DIFFERENCES = 60, 120
_WORK_WITH_GRADIENTS = 125  # in generations at the least effort, where it spends most of its time
# An exact search takes so many times longer: cycles have many optima, and limits need SLSQP.
_FOR_A_CYCLE, _FOR_LIMITS = 2.2, 1.8
_WORK_ON_A_GRID, _WORK_OF_A_NETWORK = 22, 500
_READING_SECONDS = 1.3e-7  # of a network, for one trajectory
_CONFIRMING_SECONDS = 3  # of a master equation's trajectories, mostly to compile them
_ROUNDS = 110  # of a strategy
_BESIDE_ROUNDS = 1.3  # its time with its starts, its calls and its choosing, over that of its steps
_CLOSING = 2.2  # the last evaluation with its checks, in units of the bare trajectories
_SEARCH_SECONDS = 0.005  # its own work in a generation, roughly; it counts for cheap models
_WORTH_SHARING = 0.05  # seconds of a generation on each rank, beside which messages cost little


@dataclass(frozen=True)
class Cost:
    generation: float  # core-seconds of one, or of the memetic search's typical request
    total: float  # core-seconds
    units: int  # of work in a generation
    alone: float = 0  # the seconds of the total that no rank shares

    def efficiency(self, ranks: int) -> float:
        return self.units / ranks / -(-self.units // ranks)

    def busy(self, ranks: int) -> float:
        """The share of so many ranks that it puts to use."""
        return min(self.efficiency(ranks), max(self.generation / _WORTH_SHARING, 1) / ranks)

    def seconds(self, ranks: int) -> float:
        return self.alone + (self.total - self.alone) / ranks / self.efficiency(ranks)


def _idle_feedback(space: Space, values: np.ndarray) -> Feedback | None:
    """It changes no control, but takes its readings and its time."""
    measured_at = space.measured_at[space.measured_at < values.shape[1]]
    if not len(measured_at):
        return None
    gains = np.zeros((*values.shape, len(space.measurements)))
    bounds = np.array([space.setting.lower, space.setting.upper])
    return Feedback(measured_at, space.measurement_noise, values, gains, bounds)


def _seconds_of_a_trajectory(
    plan: Plan, task: Task, protocols: int, coarseness: float = 1
) -> float:
    """Time one call of the model on more and more of the protocol's slices."""
    model, setting = plan.model, plan.space.setting
    if coarseness != 1:
        model = model.model_copy(update={"dt": model.dt * coarseness})
    count = min(task.trajectories, task.block)
    slices = plan.space.slices
    problem = problem_of(plan)._replace(cycling=None)
    rng = np.random.default_rng(0)
    start = model.start(setting.initial, plan.mode.padded(count), rng)

    def seconds(tried: int) -> float:
        times = np.tile(np.arange(tried + 1) * plan.space.first_duration / slices, (protocols, 1))
        values = setting.lower + plan.space.ranges * rng.uniform(0.45, 0.55, (protocols, tried, 1))
        batch = Batch(times, values, setting.final, _idle_feedback(plan.space, values))
        batch = batch.held_for(setting.hold)
        began = time.perf_counter()
        with blame(model):
            scored(Block(model, problem, batch, start, count, rng))
        return time.perf_counter() - began

    tried = 1
    one = seconds(1)  # with what a call costs however short it is, such as a final rest
    took = one
    while tried < slices and took < max(_PROBE_SECONDS, 3 * one):
        tried = min(4 * tried, slices)
        took = seconds(tried)
    took += (took - one) * (slices - tried) / max(tried - 1, 1)
    trajectory = took / protocols / count
    return trajectory * (3 if setting.periodic else 1)  # a cycle has to settle first


def _typical_work(plan: Plan) -> float:
    """The usual work of a memetic search, in full generations."""
    if plan.search.on_grid:
        return _WORK_ON_A_GRID
    if not plan.mode.noisy:
        for_a_cycle = _FOR_A_CYCLE if plan.space.setting.periodic else 1
        for_limits = _FOR_LIMITS if plan.objective.limits else 1
        return _WORK_IF_EXACT * for_a_cycle * for_limits
    if plan.space.units:
        return _WORK_OF_A_NETWORK
    if plan.search.gradients:
        # Most of many starts die early, so eight times as many cost only about four times as much.
        surviving = min(MOST_SURVIVORS / plan.search.settings.families, 1)
        work = _WORK_WITH_GRADIENTS * math.cbrt(surviving)
        return work * plan.search.fewest / plan.search.most
    return _WORK_BY_DIFFERENCES


def measure_cost(plan: Plan) -> Cost:
    model, search = plan.model, plan.search.settings
    task = Scorer(Team(), plan).task(Purpose.SEARCH, 0, model.trajectories)
    # Protocols that share a call also share its noise, so each costs less than one alone.
    together = min(search.population, model.batch)
    shared = _seconds_of_a_trajectory(plan, task, together)
    alone = _seconds_of_a_trajectory(plan, task, 1) if together > 1 else shared
    if plan.space.units:
        shared += _READING_SECONDS * len(plan.space.measured_at)
    closing = _CLOSING * alone * plan.mode.ensemble(plan.fresh_trajectories)
    generation = shared * search.population * task.trajectories
    units = task.part_count(search.population) * search.population

    if search.method == "strategy":
        call = replace(task, trajectories=plan.search.group, block=model.block)
        each = _seconds_of_a_trajectory(plan, call, 1, plan.search.coarseness)
        seconds = _BESIDE_ROUNDS * each * plan.search.trajectories * (1 + search.refine)
        pairs = min(plan.search.trajectories // (2 * plan.search.group * _ROUNDS), 256)
        return Cost(seconds / _ROUNDS, seconds + closing, max(pairs, 1))
    seconds, done = 0.0, 1.0  # of an evolution; and the share of a typical memetic search
    if search.method == "memetic":
        done = min(search.generations / _GENERATIONS, 1)
    else:
        seconds = (generation + _SEARCH_SECONDS) * search.generations
        if not search.refine:
            return Cost(generation + _SEARCH_SECONDS, seconds + closing, units)
    work = _typical_work(plan)
    least = shared * (search.step_trajectories or 0)
    request = max(generation * work / _REQUESTS, least)
    blocks = task.block_count * search.population  # so small a request has a unit for each
    units = max(round(blocks * request / generation), 1)
    request += _SEARCH_SECONDS
    total = seconds + done * _REQUESTS * request + closing
    if search.budget and plan.mode.noisy:
        total = min(total, core_seconds(search.budget))
    confirming = _CONFIRMING_SECONDS * plan.mode.on_grid
    return Cost(
        request, total + confirming, units, confirming + done * _REQUESTS * _SEARCH_SECONDS / 2
    )


def sweep_costs(plans: Sequence[Plan]) -> list[Cost]:
    """Runs that differ only in their seed are timed once."""
    keys = [repr(plan.content | {"seed": 0}) for plan in plans]
    distinct = dict(zip(keys, plans, strict=True))
    costs = {key: measure_cost(plan) for key, plan in distinct.items()}
    return [costs[key] for key in keys]


def sweep_forecast(costs: Sequence[Cost], cores: int, start_up: float) -> str:
    """A sweep lasts as long as its work takes on all cores, or as its longest run."""
    work = sum(cost.total for cost in costs)
    seconds = max(work / cores, *(cost.seconds(cores) for cost in costs))
    text = f"about {format_seconds(start_up + seconds)} on {counted(cores, 'core')}"
    return f"{text} ({work / 3600:.2g} core-hours)"


def forecast(plan: Plan, cost: Cost, cores: int, start_up: float) -> str:
    """`start_up` are the seconds of imports, compiling and checks before the search."""
    search, laptop = plan.search.settings, f"{plan.origin.name}_laptop"
    text = f"about {format_seconds(start_up + cost.seconds(cores))} on {counted(cores, 'core')} "
    if search.method in ("memetic", "strategy"):
        text += f"({cost.total / 3600:.2g} core-hours; the search decides when it ends)"
    else:
        each = format_seconds(cost.generation / cores / cost.efficiency(cores))
        text += f"for {counted(search.generations, 'generation')} "
        text += f"({cost.total / 3600:.2g} core-hours; {each} a generation)"
        text += ", then the refinement" if search.refine else ""
    if laptop in shipped_files("configs") and cores < 64:
        text += f"\nThis config is sized for a cluster. On a laptop, run configs/{laptop}.yaml"
    return text
