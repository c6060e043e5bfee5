"""Which protocol the strategy delivers. The candidates are compared on shared noise."""

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._ground import Means
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Compare, Purpose, Scores
from ga_mpi._search.interface import Asking

_NEGLIGIBLE = 0.005  # of all that the search has gained
_FEWEST_VECTORS = 4  # of trajectories, for an error


def _in_vectors(plan: SearchPlan, trajectories: int) -> int:
    return max(trajectories // plan.lanes, _FEWEST_VECTORS) * plan.lanes


def simplest(plan: SearchPlan, batch: Batch, key: int, trajectories: int) -> Asking[int]:
    """The row of the earliest stage that is surely as good as the best. Row 0 is the start."""
    scores: Scores = yield Compare(batch, Purpose.REFINE, key, _in_vectors(plan, trajectories))
    grades = plan.objective.grade(scores.means)
    best = next((row for row in grades.ranking if row), len(batch) - 1)

    def behind(means: Means) -> np.ndarray:
        values = plan.objective.value(means)
        return np.asarray(values - values[best])

    losses, errors = behind(scores.means), scores.error(behind)
    negligible = _NEGLIGIBLE * abs(np.nan_to_num(losses[0], posinf=0))
    is_as_good = (losses + errors <= negligible) & (grades.violation <= grades.violation[best])
    return next((row for row in range(1, best) if is_as_good[row]), int(best))


def first_inside_limits(plan: SearchPlan, batch: Batch) -> Asking[int]:
    """The first row that is two errors inside, or else the best. One that is inside only by
    chance would miss a limit on fresh noise."""
    count = _in_vectors(plan, plan.fresh // len(batch))
    scores: Scores = yield Compare(batch, Purpose.PLAYOFF, 2, count)
    excesses = plan.objective.excesses
    is_inside = (excesses(scores.means) + 2 * scores.error(excesses) <= 0).all(axis=0)
    ranking = plan.objective.grade(scores.means).ranking
    return int([*np.flatnonzero(is_inside), *ranking, 0][0])
