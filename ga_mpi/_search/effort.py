"""Effort where it tells: hopeless mutants are dropped early, and noise is met with trajectories."""

from dataclasses import dataclass

import numpy as np

from ga_mpi._config import COUNT_MULTIPLE, Grade, Objective, SearchPlan
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Scorer, Scores, generator
from ga_mpi._search.genetic import Brood
from sims import State

_MOST_FOR_TIES = 256  # times model.trajectories
_WAVES = 4


def trajectories_for(plan: SearchPlan, wanted: float) -> int:
    """At least the fewest, and no vector of trajectories left part empty."""
    if plan.fixed_effort:
        return plan.most
    return max(int(wanted) // COUNT_MULTIPLE * COUNT_MULTIPLE, plan.fewest)


@dataclass(frozen=True)
class Outcome:
    scores: Scores
    order: np.ndarray  # from best to worst, without the failed
    agreement: float = 1  # of two rankings on different noise, from −1 to 1
    tied: bool = False


def _places(objective: Objective, means: State) -> np.ndarray:
    grades = objective.grade(means)
    return np.argsort(np.lexsort((grades.value, grades.violation)))


def race(
    plan: SearchPlan, scorer: Scorer, brood: Brood, batch: Batch, generation: int, effort: int
) -> Outcome:
    """A first heat drops those that are far behind in their family. The rest get all the effort."""
    heat, objective = trajectories_for(plan, effort / 4), plan.objective
    if effort < 2 * heat:
        scores = scorer.score(batch, Purpose.SEARCH, 2 * generation, effort)
        return Outcome(scores, objective.grade(scores.means).ranking, 0, _tied(objective, scores))
    first = scorer.score(batch, Purpose.SEARCH, 2 * generation, heat)
    places, hopeful = _places(objective, first.means), brood.kept.copy()
    for family in np.unique(brood.family):
        mutants = np.flatnonzero((brood.family == family) & ~brood.kept)
        hopeful[mutants[np.argsort(places[mutants])[: (3 * len(mutants) + 4) // 5]]] = True
    rows = np.flatnonzero(hopeful | _tied(objective, first))
    second = scorer.score(batch[rows], Purpose.SEARCH, 2 * generation + 1, effort - heat)
    means = {name: values.copy() for name, values in first.means.items()}
    with np.errstate(invalid="ignore"):
        for name, values in second.means.items():
            means[name][rows] += (values - means[name][rows]) * (1 - heat / effort)
    scores, order = Scores(means, first.readings), objective.grade(means).ranking
    order = order[np.argsort(~np.isin(order, rows), kind="stable")]
    again = _places(objective, second.means)
    agreement = _agreement(places[rows], again, brood.family[rows])
    return Outcome(scores, order, agreement, _tied(objective, scores))


def _tied(objective: Objective, scores: Scores) -> bool:
    """Whether many share the best grade, as when a rare error has happened to none of them."""
    grades = objective.grade(scores.means)
    best = grades.of(grades.best)
    ties = (grades.violation == best.violation) & (grades.value == best.value)
    return bool(np.isfinite(best.value) and ties.sum() > max(len(ties) / 4, 2))


def _agreement(first: np.ndarray, second: np.ndarray, family: np.ndarray) -> float:
    """Kendall's τ within the families."""
    pairs = (family[:, None] == family) & (first[:, None] < first)
    return float(2 * np.mean((second[:, None] < second)[pairs]) - 1) if pairs.any() else 1


def next_effort(plan: SearchPlan, effort: float, outcome: Outcome) -> float:
    """More while noise upsets the rankings, and fewer while it does not."""
    if outcome.tied and not plan.fixed_effort:
        return min(2 * effort, _MOST_FOR_TIES * plan.most)
    wanted = effort * 2 ** (0.4 - outcome.agreement)
    return float(np.clip(wanted, plan.fewest, max(plan.most, effort)))


def gauge_span(plan: SearchPlan, scorer: Scorer, base: np.ndarray) -> np.ndarray:
    """The unit of mutations for each control: its range, unless the bounds are so wide that every
    mutant of that size would be far worse than the start."""
    space, setting = plan.space, plan.space.setting
    u, rng = np.linspace(0, 1, space.slices), generator(plan.seed, Purpose.SPAN)
    waves = np.sin(2 * np.pi * (np.arange(_WAVES)[:, None] / 2 * u + rng.random((_WAVES, 1))))
    changes = 0.2 * np.vstack([0 * u, waves, -waves])[..., None]
    durations, span = np.full(len(changes), space.first_duration), space.ranges.copy()
    for control in np.flatnonzero(span):
        for size in span[control] * 0.5 ** np.arange(40):
            values = base + size * changes * (np.arange(len(span)) == control)
            values = space.limit_rates(np.clip(values, setting.lower, setting.upper), durations)
            batch = Batch.in_equal_slices(durations, values, setting.final)
            grades = plan.objective.grade(scorer.score(batch, Purpose.SPAN, 0, plan.fewest).means)
            start = grades.of(0)
            tolerable = Grade(2 * start.violation + 1, start.value + abs(start.value))
            fine = (grades.violation <= tolerable.violation) & (grades.value <= tolerable.value)
            if fine[1:].any() or not start.value:
                span[control] = size
                break
    return span
