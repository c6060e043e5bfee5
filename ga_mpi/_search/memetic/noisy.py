"""The memetic search on a noisy model, in the order of "Noisy models" in docs/search.md."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._ground import Means
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Compare, Purpose, Score, Scores, generator
from ga_mpi._search.interface import Asking
from ga_mpi._search.memetic import adam
from ga_mpi._search.memetic.bang_bang import best_bang_bang
from ga_mpi._search.memetic.effort import Effort
from ga_mpi._search.memetic.generations import Candidate, Memetic
from ga_mpi._search.memetic.mutations import has_cycles
from ga_mpi._search.memetic.population import Member, Population
from ga_mpi._search.memetic.readings import find_typical_readings
from ga_mpi._search.memetic.selection import Choice, Comparison
from ga_mpi._search.memetic.smoothing import smoothed_mutant, without_noise
from ga_mpi._search.memetic.sources import Estimate, responses, source_for

_STEPS = 10  # in a generation
_RECENCY = 3  # the mean of a generation's points weighs the nth like n to this power, less one
_STAKE = 2  # that sliding the jumps may risk, in scatters of the objective for each span of step
_WEIGHTS_SHARE, _SMOOTHED_SHARE = 0.4, 0.2  # of the mutants, with a network and without
_FOR_SCREENING = 0.25  # trajectories, in units of a mutant's
_SECOND_LOOK = 8  # one in so many mutants is scored again
_NEGLIGIBLE = 0.3  # a gain, as a share of the result's error
_BY_CHANCE = 5  # among many members, up to one in so many seems to gain although none does
# Of a stall. Each halving doubles the effort, and challengers wait for the last member.
MOST_SURVIVORS = 4
_CHALLENGES, _CHALLENGES_OF_CYCLES = 2, 3  # the number of cycles moves by one in each
_READINGS_MEMORY = 0.7


class NoisySearch(Memetic):
    def __init__(self, plan: SearchPlan, population: Population) -> None:
        super().__init__(plan, population)
        self.effort = Effort(plan, population)
        self.source = source_for(plan, self.effort)
        for member in population.members:
            if not member.milestone.size:  # in format 3
                member.milestone = member.point.copy()

    @property
    def done(self) -> bool:
        is_spent = bool(self.settings.budget) and self.population.spent >= self.plan.trajectories
        return is_spent or super().done

    def prepare(self) -> Asking[None]:
        """With feedback, find what it will read."""
        plan, population = self.plan, self.population
        if population.members or not population.readings.size:
            return
        if plan.space.units:
            founders = self.founders(generator(plan.seed, Purpose.SPAN))
            batch = self._batch([each.point for each in founders])
            population.typical_readings = yield from find_typical_readings(plan, batch)
            self.renew_encoding()
        scores: Scores = yield Score(self.starting_protocol(), Purpose.SPAN, 1, plan.most)
        population.readings = scores.readings[0]
        self.renew_encoding()

    def new_member(self, point: np.ndarray, start: int, row: int) -> Member:
        terms = 1 + len(self.plan.objective.limits)
        member = super().new_member(point, start, row)
        return replace(
            member,
            milestone=member.point.copy(),
            step_sizes=np.full(self.encoding.column[-1] + 1, adam.FIRST_STEP),
            mean_gradients=np.zeros((terms, len(point))),
            mean_squares=np.zeros((terms, len(point))),
            multipliers=np.eye(terms)[0],
            terms=np.zeros(terms),
            term_noise=np.zeros(terms),
            smoothing=self._widest_smoothing,
            detail=np.zeros(len(point)),
        )

    def _batch(self, points: list[np.ndarray]) -> Batch:
        return self.encoding.protocols(np.array(points))

    # 1. Steps

    def improve(self, rng: np.random.Generator) -> Asking[None]:
        """A member ends at the mean of its later points, which averages their noise away."""
        members = self.population.members
        means = np.array([member.point for member in members])
        for step in range(_STEPS):
            estimate = yield from self.source.estimate(self.encoding, members, rng)
            for k, member in enumerate(members):
                if np.isfinite(estimate.terms[k]).all():
                    self._step(k, estimate, means[k])
                    means[k] += (member.point - means[k]) * _RECENCY / (step + _RECENCY)
                else:
                    member.point = member.milestone.copy()
                    member.step_sizes /= 2
        for member, mean in zip(members, means, strict=True):
            member.point = mean

    @property
    def _widest_smoothing(self) -> float:
        """In slices. A linear policy's gains begin anew at each reading."""
        space = self.plan.space
        pieces = len(space.measured_at) if space.inputs > 1 else 1
        return self.source.widest_smoothing * space.slices / pieces

    def _step(self, k: int, estimate: Estimate, mean: np.ndarray) -> None:
        """One step of member k. The jumps of the `mean` of its points slide with its own."""
        encoding, population = self.encoding, self.population
        member, found = population.members[k], estimate.gradients[k]
        by_slice = encoding.table(member.multipliers @ found)
        by_edge = adam.edge_gradients(self.table_of(member), by_slice)
        smooth = without_noise(encoding, member, found, self._widest_smoothing)
        whitening = estimate.whitenings[k] if estimate.whitenings else None
        adam.take_step(
            encoding, member, estimate.terms[k], smooth, population.largest_step, whitening
        )
        if self.source.resolves_slices:
            stake = _STAKE * population.scatter * population.largest_step
            order = adam.slid(self.table_of(member), by_edge, stake)
            for array in (member.point, member.mean_gradients, member.mean_squares, mean):
                encoding.reorder_slices(array, order)

    # 2. Mutants

    def small_mutant(self, k: int, table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        encoding, population = self.encoding, self.population
        point = population.members[k].point.copy()
        if rng.random() > (_WEIGHTS_SHARE if encoding.weights else _SMOOTHED_SHARE):
            return super().small_mutant(k, table, rng)
        if not encoding.weights:
            return smoothed_mutant(encoding, point, self.starting_point(), rng)
        weights = point[encoding.of_weights]
        weights[:] = encoding.weights.mutated(weights, population.largest_step, rng)
        return point

    def _screened(self, candidates: list[Candidate]) -> Asking[Means]:
        batch = self._batch([each.point for each in candidates])
        scores: Scores = yield self.effort.score(batch, _FOR_SCREENING)
        return scores.with_samples(self.plan.objective)

    def _ranking(self, member: Member, means: Means) -> np.ndarray:
        return adam.merit(member, self.plan.objective.terms(means)).ranking

    def _best_mutants(self, candidates: list[Candidate], screened: Means) -> Asking[list[int]]:
        """The row of each member's, after a second look at the best. Without any, its own row."""
        members = self.population.members
        hopeful = []
        for k, member in enumerate(members):
            ranking = self._ranking(member, screened)
            own = [row for row in ranking if candidates[row].parent == k and row != k]
            hopeful += own[: len(own) // _SECOND_LOOK + 2] or [k]
        batch = self._batch([candidates[row].point for row in hopeful])
        scores: Scores = yield self.effort.score(batch, 1)
        best = []
        for k, member in enumerate(members):
            ranked = np.take(hopeful, self._ranking(member, scores.means))
            best.append(next((row for row in ranked if candidates[row].parent == k), k))
        return best

    # 3. Selection

    def select(self, candidates: list[Candidate], rng: np.random.Generator) -> Asking[Means]:
        members = self.population.members
        means = yield from self._screened(candidates)
        mutants = yield from self._best_mutants(candidates, means)
        comparison = yield from self._compare([candidates[row].point for row in mutants])
        means = deepcopy(means)  # for the record, with the members' better values
        better = comparison.scores.with_samples(self.plan.objective)
        for k, (choice, row, _) in enumerate(comparison.outcomes):
            members[k].row = mutants[k] if choice == Choice.MUTANT else k
            for name, values in means.items():
                values[members[k].row] = better[name][row]
        if self._survivors_have_gained(comparison):
            self.effort.after_gain()
        else:
            yield from self._stall(rng)
        return means

    def _compare(self, mutants: list[np.ndarray]) -> Asking[Comparison]:
        """Each member moves to the best of its three points. This takes the model's own time step,
        so that the bias of a longer one is not kept."""
        members = self.population.members
        points, owners = [], []
        for member, mutant in zip(members, mutants, strict=True):
            points += [member.milestone, member.point, mutant]
            owners += [member] * len(Choice)
        key, count = self.effort.new_noise(self.source.for_comparison, len(points))
        scores = yield Compare(self._batch(points), Purpose.REFINE, key, count, responses(owners))
        comparison = Comparison(self.plan.objective, members, scores)
        for member, (choice, row, _) in zip(members, comparison.outcomes, strict=True):
            member.point = points[row].copy()
            if choice == Choice.MILESTONE:
                member.step_sizes /= 2
            if choice != Choice.STEPPED:
                member.mean_gradients[:] = 0
        self._take_note(comparison, count)
        return comparison

    def _take_note(self, comparison: Comparison, count: int) -> None:
        population, objective, scores = self.population, self.plan.objective, comparison.scores
        grades = objective.grade(scores.means)
        best = comparison.rows[comparison.order[0]]
        behind = comparison.behind(scores.means)
        errors = scores.error(comparison.behind)
        self.note_ends(population.members, grades.value[comparison.rows], behind, errors)
        self.note_best(grades.of(best))
        error = np.nan_to_num(scores.error(objective.value)[best])
        population.scatter = float(error * count**0.5)
        if population.readings.size:
            news = scores.readings[best] - population.readings
            population.readings = population.readings + (1 - _READINGS_MEMORY) * news
            self.renew_encoding()

    def _survivors_have_gained(self, comparison: Comparison) -> bool:
        """Ranks the members, and lets the hopeless ones die. A real gain sets a new milestone, so
        gains that each drown in the noise add up."""
        population = self.population
        error_of_result = population.scatter / self.plan.fresh**0.5
        negligible = _NEGLIGIBLE * error_of_result + self.source.least_gain * population.gain
        has_gained = comparison.has_gained(negligible)
        for k in np.flatnonzero(has_gained):
            population.members[k].milestone = population.members[k].point.copy()
        survivors = comparison.order[~comparison.is_hopeless()[comparison.order]]
        population.members = [population.members[k] for k in survivors]
        return bool(has_gained[survivors].sum() >= max(len(survivors) // _BY_CHANCE, 1))

    # 4. A stall

    def _stall(self, rng: np.random.Generator) -> Asking[None]:
        """The worse half dies (successive halving: Karnin, Koren and Somekh, 2013). The last member
        is challenged a few times, and otherwise the effort rises."""
        population = self.population
        members = population.members
        del members[min((len(members) + 1) // 2, MOST_SURVIVORS) :]
        most = _CHALLENGES_OF_CYCLES if has_cycles(self.table_of(members[0])) else _CHALLENGES
        if len(members) == 1 and population.challenges < most:
            members += yield from self._challengers(rng)
            population.challenges += 1
        else:
            self.effort.after_stall()

    def _challengers(self, rng: np.random.Generator) -> Asking[list[Member]]:
        """The least harmful large mutant of each kind. Each gets a generation or more to adapt."""
        population, points = self.population, []
        best = population.members[0]
        if mutants := self.large_mutants(self.settings.population // 2, rng):
            ranking = self._ranking(best, (yield from self._screened(mutants)))
            points = [mutants[row].point for row in self.least_harmful(mutants, ranking)]
        if population.open_loop.size and not population.challenges:
            points.insert(0, self._without_feedback(best.point))
        # A score is cheap beside a gradient by differences, so many can be spent on this one.
        if not (population.challenges or self.plan.gradients or self.plan.fixed_effort):
            start = self.starting_point()
            points.insert(0, (yield from best_bang_bang(self.plan, self.encoding, start, rng)))
        room = self.settings.population // 2 - 1
        return [self._challenger(point) for point in points[:room]]

    def _challenger(self, point: np.ndarray) -> Member:
        best = self.population.members[0]
        return replace(
            deepcopy(best),
            point=point,
            milestone=point.copy(),
            start=-1,
            step_sizes=np.full_like(best.step_sizes, self.population.largest_step),
            mean_gradients=np.zeros_like(best.mean_gradients),
        )

    def _without_feedback(self, point: np.ndarray) -> np.ndarray:
        """The best fixed protocol, with this point's network and outputs of 0."""
        encoding, known = self.encoding, self.population.open_loop
        assert encoding.weights
        fixed = encoding.point_of(known[:-1].reshape(encoding.shape[:2]), known[-1])
        fixed[encoding.of_weights] = point[encoding.of_weights]
        encoding.weights.parts(fixed[encoding.of_weights]).output[:] = 0
        return fixed
