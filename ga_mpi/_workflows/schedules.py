"""The best of the simple schedules that one would try by hand. They are only baselines."""

import math
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from ga_mpi._config import Plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch, Protocol, Space
from ga_mpi._scoring import Purpose, Score, Scorer

_CANDIDATES, _FINALISTS = 24, 3  # of each form
_FOR_SCREENING, _FOR_A_FINALIST = 1 / 12, 1 / 2  # shares of model.trajectories
_BEYOND = 0.15  # levels are drawn so far past the bounds and clipped, since a bound is often best

# Each control's level at the time t, from a first level, a last one and a moment. All are in [0,
# 1].
Form = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_FORMS: dict[str, Form] = {
    "constant": lambda t, first, last, moment: first + 0 * t,
    "ramp": lambda t, first, last, moment: first + (last - first) * t,
    "hold, then jump": lambda t, first, last, moment: np.where(t < moment, first, last),
}


def _candidates(space: Space, form: Form, duration: float) -> Batch:
    """All nodes of a pattern have one level."""
    owner = {
        column: k
        for k, (name, pattern) in enumerate(space.declared.items())
        for column in (pattern.nodes if pattern else [name])
    }
    columns = [owner[name] for name in space.controls]
    drawn = qmc.Halton(2 * len(space.declared) + 1, seed=0).random(_CANDIDATES)[:, None]
    levels = np.clip((1 + 2 * _BEYOND) * drawn[..., 1:] - _BEYOND, 0, 1)
    first, last = (each[..., columns] for each in np.split(levels, 2, axis=-1))
    last = np.where(space.is_constant, first, last)
    middles = (np.arange(space.slices)[:, None] + 0.5) / space.slices
    values = space.setting.lower + space.ranges * form(middles, first, last, drawn[..., :1])
    durations = np.full(_CANDIDATES, duration)
    values = space.limit_rates(np.minimum(values, space.setting.upper), durations)
    return Batch.in_equal_slices(durations, values, space.setting.final)


def best_schedules(plan: Plan, duration: float) -> dict[str, Protocol]:
    """One of each form. They were selected, so score them again on fresh noise."""
    scorer, best = Scorer(Team(), plan), {}

    def ranking(batch: Batch, step: int, share: float) -> np.ndarray:
        trajectories = math.ceil(share * plan.model.trajectories)
        request = Score(batch, Purpose.PLAYOFF, step, plan.mode.padded(trajectories))
        return plan.objective.grade(scorer.answer(request).means).ranking

    for name, form in _FORMS.items():
        batch = _candidates(plan.space, form, duration)
        screened = ranking(batch, 2, _FOR_SCREENING)
        finalists = batch[screened[:_FINALISTS]]
        if len(screened) and len(final := ranking(finalists, 3, _FOR_A_FINALIST)):
            best[name] = plan.space.protocol_in(finalists[final[:1]])
    return best
