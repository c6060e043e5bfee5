"""The memetic search on an exact model. Each member goes to its local optimum on a rank."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ga_mpi._config import Grade, Grades, Objective, SearchPlan
from ga_mpi._ground import Means
from ga_mpi._protocol import Batch, Protocol, Space, resample
from ga_mpi._scoring import Descend, Purpose, Score, Scores
from ga_mpi._search.interface import Asking
from ga_mpi._search.memetic.descent import Descent, Gradients, Slices
from ga_mpi._search.memetic.generations import Candidate, Memetic
from ga_mpi._search.memetic.mutations import has_cycles
from ga_mpi._search.memetic.population import Member

_LARGE_SHARE = 0.3  # of the mutants
_PATIENCE_WITH_CYCLES = 5  # times search.patience
_COARSE_SLICES, _ROUGH = 24, 0.5  # for a new member: its slices, and the fineness of a grid
_SHORTEST = 0.2  # a slice while its length is free, in units of an equal one
_FIRST_ITERATIONS, _FINE_ITERATIONS, _LATER_ITERATIONS = 60, 10, 150
_TOLERANCE = 1e-7  # for the gain of an iteration, as a share of all that the search has gained
_ROUGH_TOLERANCE = 3e-5  # the same while the jumps move
_NO_GAIN = 2e-5  # the same for a generation
_SAME_OPTIMUM = 2e-3  # the same for the difference between two members


class Job(NamedTuple):
    space: Space
    objective: Objective
    protocol: Slices
    is_new: bool
    is_mutant: bool
    moves_edges: bool
    on_grid: bool
    gain: float  # of the search so far, which sets the tolerances


def _equal(protocol: Slices, space: Space, slices: int) -> Slices:
    times = np.append(0, np.cumsum(protocol.lengths))
    values = resample(Protocol(space.controls, times, protocol.values, protocol.values[-1]), slices)
    values = replace(space, slices=slices).limit_rates(values[None], times[-1:])[0]
    return Slices(np.full(slices, times[-1] / slices), values)


def _with_jumps_moved(gradients: Gradients, job: Job) -> Slices:
    """A jump cannot move from slice to slice by small steps, so the slices' lengths move instead.

    SLSQP is slow on many variables, and so is a grid, so they get fewer slices.
    """
    space, slices = job.space, job.space.slices
    if job.objective.limits or job.on_grid or not job.moves_edges:
        slices = min(_COARSE_SLICES, slices)
    shortest = _SHORTEST / space.slices if job.moves_edges else None
    first = _equal(job.protocol, space, slices)
    descent = Descent(partial(gradients, fineness=_ROUGH), space, job.objective, first, shortest)
    descent.run(_FIRST_ITERATIONS, _ROUGH_TOLERANCE, job.gain)
    return _equal(descent.best, space, space.slices)


def descend(gradients: Gradients, job: Job) -> tuple[Slices, bool]:
    """The better protocol, and whether it is at its optimum."""
    space, protocols = job.space, [job.protocol]
    if job.is_new:
        moved = _with_jumps_moved(gradients, job)
        # Putting it back on equal slices may spoil a good mutant, or a cycle's short strokes.
        protocols = [moved, job.protocol] if job.is_mutant or space.setting.periodic else [moved]
    shortest = 1e-3 / space.slices if space.free_edges and job.moves_edges else None
    iterations = _FINE_ITERATIONS if job.is_new else _LATER_ITERATIONS
    descents = [Descent(gradients, space, job.objective, each, shortest) for each in protocols]
    ended = [descent.run(iterations, _TOLERANCE, job.gain) for descent in descents]
    best = min(descents, key=lambda descent: descent.grade)
    return best.best, ended[0] and not job.is_new


def _descend_on(fineness: float, gradients: Gradients, job: Job) -> tuple[Slices, bool]:
    return descend(partial(gradients, fineness=fineness), job)


def polished(plan: SearchPlan, best: Batch, fineness: float, gain: float) -> Asking[Batch]:
    """A finer grid moves the limits a little, so a protocol that just kept them has to follow."""
    protocol = Slices(np.diff(best.times[0]), best.values[0])
    job = Job(plan.space, plan.objective, protocol, False, False, False, True, gain)
    (((lengths, values), _),) = yield Descend(partial(_descend_on, fineness), [job])
    return replace(best, times=np.append(0, np.cumsum(lengths))[None], values=values[None])


class ExactSearch(Memetic):
    def _steps_on(self, place: int, member: Member) -> bool:
        """A new member does, and so do the two best until they are at their optima."""
        return not member.age or (place < 2 and not member.at_optimum)

    def improve(self, rng: np.random.Generator) -> Asking[None]:
        space, population = self.plan.space, self.population
        busy = [
            each for place, each in enumerate(population.members) if self._steps_on(place, each)
        ]
        if not busy:
            return
        batch = self.protocols(busy)
        moves_edges = self.plan.gradients and not np.isfinite(space.rates).any()
        jobs = [
            Job(
                space,
                self.plan.objective,
                Slices(np.diff(times), values),
                not member.age,
                member.start < 0,
                moves_edges,
                self.plan.on_grid,
                population.gain,
            )
            for member, times, values in zip(busy, batch.times, batch.values, strict=True)
        ]
        outcomes = yield Descend(descend, jobs)
        for member, (protocol, at_optimum) in zip(busy, outcomes, strict=True):
            member.point = self.encoding.point_of(protocol.values, protocol.lengths.sum())
            member.shares = protocol.lengths / protocol.lengths.sum()
            member.at_optimum = at_optimum

    def breed(self, rng: np.random.Generator) -> list[Candidate]:
        """A score is cheap here, so every generation also has large mutants."""
        members = self.population.members
        candidates = [Candidate(member.point, k) for k, member in enumerate(members)]
        places = self.settings.population - len(members)
        wanted = max(math.ceil(_LARGE_SHARE * places), len(self.large_mutations()))
        large = self.large_mutants(min(wanted, places), rng)
        return candidates + large + self.small_mutants(places - len(large), rng)

    def select(self, candidates: list[Candidate], rng: np.random.Generator) -> Asking[Means]:
        population = self.population
        count = len(self.population.members)
        rows = [self.new_member(each.point, -1, row) for row, each in enumerate(candidates)]
        for row, candidate in zip(rows, candidates, strict=True):
            row.family = population.members[candidate.parent].family
        rows[:count] = [
            replace(each, row=row, age=each.age + 1) for row, each in enumerate(population.members)
        ]
        scores: Scores = yield Score(self.protocols(rows), Purpose.SEARCH, 0)
        grades = self.plan.objective.grade(scores.means)
        order = np.lexsort((grades.value[:count], grades.violation[:count]))
        best = grades.of(order[0])
        before = Grade(*population.best_grade)
        self.note_ends(
            rows[:count], grades.value[:count], grades.value[:count] - best.value, np.zeros(count)
        )
        self.note_best(best)

        same = _SAME_OPTIMUM * population.gain
        survivors = [order[0]]
        for row in order[1:]:
            if (
                grades.value[row] - grades.value[survivors[-1]] > same
                or grades.violation[row] > best.violation
            ):
                survivors.append(row)
            elif len(survivors) == 1 and rows[order[0]].at_optimum and not rows[row].at_optimum:
                survivors.append(row)  # it may yet overtake the best
        survivors = survivors[: (self.settings.families + 1) // 2]
        # The mutants of a new best member come with the next generation.
        newcomers = [] if order[0] else self._newcomers(candidates, grades)
        population.members = [rows[row] for row in (*survivors, *newcomers)]

        gained = (
            best.violation < 0.99 * before.violation
            or before.value - best.value > _NO_GAIN * population.gain
        )
        population.stalls = 0 if gained else population.stalls + 1
        # Whether a cycle more or fewer pays depends on which one, so that takes more tries.
        repeats = has_cycles(self.encoding.table(rows[order[0]].point))
        patience = self.settings.patience * (_PATIENCE_WITH_CYCLES if repeats else 1)
        population.finished = 0 < patience <= population.stalls and rows[order[0]].at_optimum
        return scores.with_samples(self.plan.objective)

    def _newcomers(self, candidates: list[Candidate], grades: Grades) -> list[int]:
        """The best mutant, and the least harmful one of each large kind."""
        count = len(self.population.members)
        kinds = self.large_mutations()
        large = self.least_harmful(candidates, grades.ranking)
        better = [row for row in grades.ranking[:1] if row >= count and row not in large]
        return [*better, *large][: max(self.settings.families // 2, len(kinds), 2)]
