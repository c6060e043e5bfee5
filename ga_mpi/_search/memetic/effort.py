"""How many trajectories a noisy search spends, and when it has converged.

While a generation's gain stands out from the noise, nothing changes. When it does not, the search
has stalled: the worse half of the members dies, and the rest go on with shorter steps and twice the
trajectories. That is successive halving (Karnin, Koren and Somekh, 2013).
"""

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._search.memetic.population import Population
from ga_mpi._search.memetic.selection import Comparison, Gain

FIRST_LARGEST_STEP = 0.2  # in spans
_SHRINKAGE = 0.6  # of the largest step
_SHORTEST_STEP = 0.004  # that is still worth a generation of differences
_MOST_FOR_PROGRESS, _MOST_FOR_TIES = 4, 256  # times model.trajectories
_NO_GAIN_OF_ERROR, _NO_GAIN_OF_ALL = 0.3, 1e-5  # shares of the result's error and of the whole gain
_NO_GAIN_FOR_EFFORT = 0.1  # the first with differences, for each model.trajectories
_NO_GAIN_OF_FEEDBACK = 4e-3  # the second for a network, which would creep on for ever
_PATIENCE = 2  # times search.patience; these last generations average the noise away
_SURE = 2  # standard errors, by which a gain must stand out
# Generations that a member would need to catch up with the best.
_WITHIN_REACH, _OUT_OF_REACH = 3, 6


def _negligible(plan: SearchPlan, population: Population) -> float:
    """A gain too small to go on for. With differences, it grows as their effort does."""
    of_error = _NO_GAIN_OF_ERROR
    if not plan.gradients:
        effort = np.clip(population.trajectories / plan.most, 1, _MOST_FOR_PROGRESS)
        of_error = _NO_GAIN_FOR_EFFORT * effort
    of_all = _NO_GAIN_OF_FEEDBACK if population.open_loop.size else _NO_GAIN_OF_ALL
    error_of_result = population.scatter / plan.fresh**0.5
    return float(of_error * error_of_result + of_all * population.gain)


def has_gained(plan: SearchPlan, population: Population, comparison: Comparison) -> bool:
    """Whether any member has that may yet win. Among several, luck gives more."""
    gains, errors = np.transpose([outcome.gain for outcome in comparison.outcomes])
    members = len(gains)
    if members == 1 and population.stalls:  # near the end, only progress counts
        return False
    least = min(members, _SURE) * errors + members * _negligible(plan, population)
    may_win = comparison.behind(comparison.scores.means) < _WITHIN_REACH * gains
    return bool(((gains > least) & may_win).any())


def hopeless(comparison: Comparison) -> np.ndarray:
    """For each member, whether it is too far behind for what it still gains."""
    gains, errors = np.transpose([outcome.gain for outcome in comparison.outcomes])
    scores = comparison.scores
    surely_behind = comparison.behind(scores.means) - _SURE * scores.error(comparison.behind)
    return np.asarray(surely_behind > _OUT_OF_REACH * (np.maximum(gains, 0) + errors))


def is_progress(plan: SearchPlan, population: Population, gain: Gain) -> bool:
    """Whether the gain since the milestone is real. Gains that each drown in the noise add up."""
    return gain.size > _SURE * gain.error + _negligible(plan, population)


def note_progress(plan: SearchPlan, population: Population) -> None:
    """Differences are so quiet that longer steps and more trajectories may pay as well."""
    population.milestone = population.members[0].point
    population.stalls = 0
    if not plan.gradients:
        population.effort_paid = True
        population.largest_step = min(population.largest_step / _SHRINKAGE, FIRST_LARGEST_STEP)


def _most_trajectories(plan: SearchPlan, population: Population) -> int:
    if population.scatter == 0 and not plan.objective.limits:  # as for an error that is rare
        return _MOST_FOR_TIES * plan.most
    return _MOST_FOR_PROGRESS * plan.most if population.effort_paid else plan.most


def _has_converged(plan: SearchPlan, population: Population) -> bool:
    """Progress lengthens the steps of differences, so very short ones show a long lack of it."""
    if not plan.settings.patience:
        return False
    is_stuck = not plan.gradients and population.largest_step < _SHORTEST_STEP / _SHRINKAGE
    return is_stuck or population.stalls >= _PATIENCE * plan.settings.patience


def raise_effort(plan: SearchPlan, population: Population, was_alone: bool) -> None:
    """After a stall. The search ends if the last member stalls too often at the highest effort."""
    most = _most_trajectories(plan, population)
    population.effort_paid = False
    if population.trajectories < most:
        population.trajectories = min(2 * population.trajectories, most)
    elif was_alone:
        population.stalls += 1
        population.finished = _has_converged(plan, population)
    else:
        return
    population.largest_step *= _SHRINKAGE
