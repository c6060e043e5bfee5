"""What the refinement of a noisy model walks on: points, their protocols and their terms.

A point is a table (slices, controls, inputs) in units of the controls' spans, flattened, and then
the logarithm of the duration. Its terms are the objective and each limit's excess.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Scorer
from sims import State

_WIDEST_BLUR = 0.06  # of the duration, or of the time from one measurement to the next
Decoder = Callable[[np.ndarray, np.ndarray], Batch]  # from tables and durations


class Pace(NamedTuple):
    """How the refinement shares its effort between steps and changes of form."""

    steps: int  # in a round
    variants: float  # in a change of form, as a share of the population
    least_gain: float  # relative, for each walker, for another change in the same round
    last_stalls: int  # of the last walker
    slides: bool  # whether the steps move jumps too; if not, only lucky variants do


# The model's slopes make a step cheap, and are sharp enough to tell of a single edge.
_WITH_SLOPES = Pace(steps=12, variants=0.3, least_gain=1.2e-3, last_stalls=2, slides=True)
_BY_DIFFERENCES = Pace(steps=8, variants=1, least_gain=3e-4, last_stalls=3, slides=False)


class Landscape:
    def __init__(
        self, plan: SearchPlan, scorer: Scorer, span: np.ndarray, inputs: int, decode: Decoder
    ) -> None:
        space, setting = plan.space, plan.space.setting
        self.plan, self.scorer, self._decode = plan, scorer, decode
        self.pace = _WITH_SLOPES if plan.slopes else _BY_DIFFERENCES
        self.widest_blur = _WIDEST_BLUR * space.slices / max(len(space.measured_at), 1)  # in slices
        self.span, self.shape = np.where(span, span, 1), (space.slices, len(span), inputs)
        # The lower bound is at 0. Where the bounds are far away, the start's middle is at ½.
        middle = (setting.initial + space.final_after(setting.initial)) / 2
        self._zero = np.zeros(self.shape)
        self._zero[..., 0] = np.clip(middle - span / 2, setting.lower, setting.upper - span)
        lower = np.where(span[:, None] > 0, -np.inf, np.zeros(self.shape))
        upper = -lower
        lower[..., 0], upper[..., 0] = setting.lower, setting.upper
        durations = np.array([space.shortest, setting.duration])
        self.lower, self.upper = self.points(np.array([lower, upper]), durations)
        # Each entry's column: a control or a gain, and last the duration.
        columns = len(span) * inputs
        self.column = np.append(np.tile(np.arange(columns), space.slices), columns)

    def points(self, tables: np.ndarray, durations: np.ndarray) -> np.ndarray:
        levels = ((tables - self._zero) / self.span[:, None]).reshape(len(tables), -1)
        return np.column_stack([levels, np.log(durations / self.plan.space.setting.duration)])

    def clip(self, points: np.ndarray, room: np.ndarray | float = 0) -> np.ndarray:
        return np.clip(points, self.lower - room, self.upper + room)

    def pinned(self, point: np.ndarray) -> np.ndarray:
        return (point <= self.lower) | (point >= self.upper)

    def table(self, points: np.ndarray) -> np.ndarray:
        return points[..., :-1].reshape(*points.shape[:-1], *self.shape)

    def with_tables(self, point: np.ndarray, tables: np.ndarray) -> np.ndarray:
        return np.column_stack([tables.reshape(len(tables), -1), np.full(len(tables), point[-1])])

    def protocols(self, points: np.ndarray) -> Batch:
        space = self.plan.space
        tables = self.table(points) * self.span[:, None] + self._zero
        durations = space.setting.duration * np.exp(points[:, -1])
        return self._decode(tables, np.clip(durations, space.shortest, space.setting.duration))

    def terms(self, means: State) -> np.ndarray:
        objective = self.plan.objective
        with np.errstate(all="ignore"):
            return np.vstack([objective.value(means), objective.excesses(means)])
