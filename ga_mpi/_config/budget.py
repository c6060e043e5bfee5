"""From `search.budget` to counts of trajectories, and which noisy search can make the most of
them."""

from typing import NamedTuple

import numpy as np

from ga_mpi._config.modes import mode_of
from ga_mpi._config.schema import Sections, core_seconds
from ga_mpi._protocol import Space
from sims import Model
from sims._abilities import Checkable, Costed, Timed

_FOR_SEARCH, _FOR_RESULT, _FOR_A_MUTANT = 0.7, 0.1, 0.005  # shares; the rest is for the checks
_WITHOUT_BUDGET, _TIMES_TRAJECTORIES = 10_000, 20  # a strategy's trajectories, whichever is more
_FEWEST_FOR_RESULT, _FEWEST_FOR_A_MUTANT = 64, 16
_CALL_SHARE = 0.25  # of a mutant's cost, that a call may take beside its steps
_MOST_VALUES = 2_000_000  # of the controls in one call, where each trajectory has its own


class Allowance(NamedTuple):
    trajectories: int  # of the whole search
    group: int  # the fewest trajectories that are worth a call


def trajectory_seconds(model: Model, sections: Sections, space: Space) -> float:
    """The formula's cost of one trajectory that does not have to settle, at the model's own
    step."""
    setting = space.setting
    time = space.first_duration + setting.hold
    if setting.periodic:
        time += max(sections.protocol.settle or Timed.of(model).memory(setting) or 0, time)
    steps = max(time / model.dt, space.slices)
    return float(f"{steps * Costed.of(model).step_seconds():.2g}")


def _settling_seconds(model: Model) -> float:
    return (Checkable.of(model).settles_for or 0) / model.dt * Costed.of(model).step_seconds()


def allowance_of(model: Model, sections: Sections, space: Space) -> Allowance:
    lanes, call = mode_of(model).lanes, Costed.of(model).call_seconds()
    seconds = sections.chosen.trajectory_seconds or trajectory_seconds(model, sections, space)
    seconds /= sections.chosen.coarseness or 1
    if space.setting.settles_under or not model.pool:
        seconds += _settling_seconds(model) / 2  # a pair shares it, or takes it coarsely
    call *= max(len(space.measured_at), 1)
    most = min(model.block, _MOST_VALUES // (space.slices * len(space.controls)))
    group = max(int(min(call / _CALL_SHARE / seconds, most)) // lanes, 1) * lanes
    if not sections.search.budget:
        return Allowance(max(_WITHOUT_BUDGET, _TIMES_TRAJECTORIES * model.trajectories), group)
    budget = _FOR_SEARCH * core_seconds(sections.search.budget)
    return Allowance(int(budget / (seconds + call / group)), group)


def sizes_for_budget(model: Model, sections: Sections, space: Space) -> tuple[int, int]:
    """The defaults of model.trajectories and evaluation.trajectories."""
    seconds = sections.chosen.trajectory_seconds or trajectory_seconds(model, sections, space)
    count = core_seconds(sections.search.budget) / (seconds + _settling_seconds(model))
    padded = mode_of(model).padded
    most = Model.model_fields["trajectories"].default
    for_a_mutant = np.clip(_FOR_A_MUTANT * count, _FEWEST_FOR_A_MUTANT, most)
    return padded(int(for_a_mutant)), padded(
        int(np.clip(_FOR_RESULT * count, _FEWEST_FOR_RESULT, 1e7))
    )
