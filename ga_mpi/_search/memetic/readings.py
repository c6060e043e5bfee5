"""What feedback is likely to read, which sets the units of a policy's inputs."""

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scores
from ga_mpi._search.interface import Asking

_ROUNDING = 1e-6  # a spread of the readings below this share of their size is none


def find_typical_readings(plan: SearchPlan, founders: Batch) -> Asking[np.ndarray]:
    """Each measurement's mean and spread. Under the start alone it may never move."""
    scores: Scores = yield Score(founders, Purpose.SPAN, 2, plan.fewest)
    finite = scores.readings[np.isfinite(scores.readings).all(axis=(1, 2, 3))]
    mean, square = finite.sum(axis=0).mean(axis=1) / max(len(finite), 1)
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    stand_in = np.where(mean == 0, 1, np.abs(mean))
    return np.array([mean, np.where(spread > _ROUNDING * np.abs(mean), spread, stand_in)])
