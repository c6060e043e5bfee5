"""What a run will cost, from a short timing on this machine."""

import time
from dataclasses import dataclass

import numpy as np

from ga_mpi._config.models import blame, source_file
from ga_mpi._config.plan import Config
from ga_mpi._ground.errors import RunError
from ga_mpi._ground.progress import counted, format_seconds
from ga_mpi._ground.shipped import shipped_files
from ga_mpi._protocol.protocols import Batch
from ga_mpi._scoring.scorer import search_task
from ga_mpi._scoring.simulate import Purpose, padded, simulate
from ga_mpi._scoring.trial import try_model

_PROBE_SECONDS = 0.02
_SEARCH_SECONDS = 0.005  # its own work in a generation, roughly; it counts for cheap models


@dataclass(frozen=True)
class Cost:
    generation: float  # core-seconds
    total: float  # core-seconds, if the search does not converge early; without refinement
    units: int  # of work in a generation

    def efficiency(self, ranks: int) -> float:
        return self.units / ranks / -(-self.units // ranks)

    def seconds(self, ranks: int) -> float:
        return self.total / ranks / self.efficiency(ranks)


def measure_cost(config: Config) -> Cost:
    """Time one call of the model on more and more of the protocol's slices."""
    model, setting, sections = config.model, config.setting, config._sections
    try_model(model, setting)
    population, slices = sections.search.population, sections.protocol.slices
    task, rng = search_task(config, Purpose.SEARCH, 0, model.trajectories), np.random.default_rng(0)
    protocols, count = min(population, model.batch), min(task.trajectories, task.block)
    start = model.start(setting.initial, count if model.method == "exact" else padded(count), rng)
    tried, took = 0, 0.0
    while tried < slices and took < _PROBE_SECONDS:
        tried = min(max(4 * tried, 1), slices)
        times = np.tile(np.arange(tried + 1) * setting.duration / slices, (protocols, 1))
        values = np.tile((setting.lower + setting.upper) / 2, (protocols, tried, 1))
        began = time.perf_counter()
        with blame(source_file(model), RunError):
            simulate(model, Batch(times, values, setting.final), start, count, rng, task.distances)
        took = time.perf_counter() - began
    trajectory = took * slices / tried / protocols / count
    generation = trajectory * population * task.trajectories + _SEARCH_SECONDS
    closing = 0 if model.method == "exact" else 3 * trajectory * sections.evaluation.trajectories
    return Cost(
        generation,
        generation * sections.search.generations + closing,
        task.part_count(population) * population,
    )


def forecast(config: Config, cost: Cost, cores: int) -> str:
    search, laptop = config._sections.search, f"{config.name}_laptop"
    text = (
        f"about {format_seconds(cost.seconds(cores))} on {counted(cores, 'core')} "
        f"for {counted(search.generations, 'generation')} ({cost.total / 3600:.2g} core-hours; "
        f"{format_seconds(cost.generation / cores / cost.efficiency(cores))} a generation)"
    )
    if search.refine:
        text += ", then the refinement"
    if laptop in shipped_files("configs") and cores < 64:
        text += f"\nThis config is sized for a cluster. On a laptop, run configs/{laptop}.yaml"
    return text
