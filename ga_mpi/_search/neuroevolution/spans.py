"""The units of a race's mutations, which are measured before it begins."""

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Compare, Purpose, Scores, generator
from ga_mpi._search.interface import Asking

_WAVES, _AMPLITUDE = 4, 0.2  # in spans
_TOLERABLE = 2  # a loss, in units of the objective's scatter among single trajectories


def find_spans(plan: SearchPlan, base: np.ndarray) -> Asking[np.ndarray]:
    """A large change of each control: its range, halved until some wave of that size is not far
    worse than the start."""
    space, setting, objective = plan.space, plan.space.setting, plan.objective
    times = np.linspace(0, 1, space.slices)
    rng = generator(plan.seed, Purpose.SPAN)
    waves = np.sin(2 * np.pi * (np.arange(_WAVES)[:, None] / 2 * times + rng.random((_WAVES, 1))))
    changes = _AMPLITUDE * np.vstack([0 * times, waves, -waves])[..., None]
    durations = np.full(len(changes), space.first_duration)
    span = space.ranges.copy()
    for control in np.flatnonzero(span):
        for size in span[control] * 0.5 ** np.arange(40):
            values = base + size * changes * (np.arange(len(span)) == control)
            values = space.limit_rates(np.clip(values, setting.lower, setting.upper), durations)
            batch = Batch.in_equal_slices(durations, values, setting.final)
            scores: Scores = yield Compare(batch, Purpose.SPAN, 0, plan.fewest)
            violation, value = objective.grade(scores.means)
            scatter = scores.error(objective.value)[0] * np.sqrt(plan.fewest)
            fine = (violation <= 2 * violation[0] + 1) & (value <= value[0] + _TOLERABLE * scatter)
            if fine[1:].any() or not scatter > 0:
                span[control] = size
                break
    return span
