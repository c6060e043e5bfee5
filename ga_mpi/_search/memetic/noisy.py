"""The memetic search on a noisy model: steps by Adam's rule, and selection on shared noise."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ga_mpi._config import COUNT_MULTIPLE
from ga_mpi._ground import Means
from ga_mpi._scoring import Purpose, Scores, generator
from ga_mpi._search.interface import Asking, Score
from ga_mpi._search.memetic import adam, effort, gradients
from ga_mpi._search.memetic.bang_bang import best_bang_bang
from ga_mpi._search.memetic.generations import Candidate, Memetic
from ga_mpi._search.memetic.gradients import Estimate
from ga_mpi._search.memetic.mutations import Mutation, has_cycles
from ga_mpi._search.memetic.population import Member
from ga_mpi._search.memetic.selection import Choice, Comparison
from ga_mpi._search.neuroevolution.spans import find_spans, find_typical_readings

_STEPS_WITH_GRADIENTS, _STEPS_BY_DIFFERENCES = 10, 8  # in a generation
_FINER = 1, 2, 4  # times as many stretches as half the population
_RECENCY = 3  # the mean of a generation's points weighs the nth like n to this power, less one
# Trajectories, in units of a mutant's. Differences cost so much that a comparison can have more.
_FOR_GRADIENT, _FOR_EXPLORATION, _FOR_SCREENING = 6, 10, 0.25
_FOR_COMPARISON, _FOR_COMPARISON_AFTER_DIFFERENCES = 3, 10
# Of a network's outputs, in spans. A large one reaches past a bound, and a small one has no bias.
_FIRST_NUDGE, _LEAST_NUDGE = 0.4, 0.03
_PATTERN_SHARE, _WEIGHTS_SHARE, _SMOOTHED_SHARE = 0.2, 0.4, 0.2  # of the small mutants
_LOG_WIDTHS = np.log([0.007, 0.05])  # of a smoothed mutant, as shares of the duration
_LOG_REACH = np.log([0.2, 3])  # of a pattern move, in units of the way so far
_WIDEST, _WIDEST_IF_TRACED = 0.12, 0.04  # smoothing of a gradient, as a share of the duration
_SECOND_LOOK = 8  # one in so many mutants is scored again
_STAKE = 2  # that sliding the jumps may risk, in scatters of the objective for each span of step
_READINGS_MEMORY = 0.7
_MOST_CHALLENGERS = 4
_KEYS_OF_NOISE = 100  # in a generation


class NoisySearch(Memetic):
    _previous: list[np.ndarray]  # the members' points before this generation's steps
    _requests = 0  # in this generation

    def _request(self, share: float, points: list[np.ndarray] | np.ndarray) -> Score:
        """A request on new noise, with this share of a mutant's trajectories in whole vectors."""
        population, plan = self.population, self.plan
        vectors = int(share * population.trajectories) // COUNT_MULTIPLE
        count = plan.most if plan.fixed_effort else max(vectors * COUNT_MULTIPLE, plan.fewest)
        self._requests += 1
        key = _KEYS_OF_NOISE * population.generation + self._requests
        batch = self.encoding.protocols(np.array(points))
        return Score(batch, Purpose.REFINE, key, count, population.coarseness)

    def prepare(self) -> Asking[None]:
        population = self.population
        population.trajectories = self.plan.fewest
        population.largest_step = effort.FIRST_LARGEST_STEP
        population.coarseness = self.plan.coarseness
        if population.members:
            return
        population.span = yield from find_spans(self.plan, population.base)
        self.renew_encoding()
        if self.plan.space.units:
            yield from self._prepare_network()
        if population.readings.size:
            scores: Scores = yield Score(self.starting_protocol(), Purpose.SPAN, 1)
            population.readings = scores.readings[0]
            self.renew_encoding()
        # A score is cheap beside a gradient by differences, so many can be spent on a challenger.
        if not (self.plan.gradients or self.plan.fixed_effort):
            start = self.starting_point()
            population.bang_bang = yield from best_bang_bang(self.plan, self.encoding, start)

    def _prepare_network(self) -> Asking[None]:
        population, plan = self.population, self.plan
        founders = self.founders(generator(plan.seed, Purpose.SPAN))
        batch = self.encoding.protocols(np.array([each.point for each in founders]))
        population.typical_readings = yield from find_typical_readings(plan, batch)
        self.renew_encoding()

    def new_member(self, point: np.ndarray, start: int, row: int) -> Member:
        encoding = self.encoding
        terms = 1 + len(self.plan.objective.limits)
        return replace(
            super().new_member(point, start, row),
            step_sizes=np.full(encoding.column[-1] + 1, adam.FIRST_STEP),
            mean_gradients=np.zeros((terms, len(point))),
            mean_squares=np.zeros((terms, len(point))),
            multipliers=np.eye(terms)[0],
            terms=np.zeros(terms),
            term_noise=np.zeros(terms),
            smoothing=self._widest_smoothing,
            detail=np.zeros(len(point)),
        )

    def _differences(self, masks: list[np.ndarray], share: float) -> Asking[Estimate]:
        encoding, members = self.encoding, self.population.members
        pairs = zip(members, masks, strict=True)
        rows = [gradients.nudged(encoding, member, mask) for member, mask in pairs]
        scores: Scores = yield self._request(share, np.vstack(rows))
        return gradients.by_differences(self.plan.objective.terms(scores.means), rows, masks)

    def _estimate_by_model(self) -> Asking[Estimate]:
        """A model gives no gradient for the duration."""
        encoding, members = self.encoding, self.population.members
        share = _FOR_EXPLORATION if encoding.weights else _FOR_GRADIENT
        request = self._request(share, [member.point for member in members])
        shrunk = self.population.largest_step / effort.FIRST_LARGEST_STEP
        nudge = max(_FIRST_NUDGE * shrunk**2, _LEAST_NUDGE)
        scores = yield request._replace(gradients=True, response=_responses(members), nudge=nudge)
        estimate = gradients.from_model(encoding, self.plan.objective, members, scores)
        if self.plan.space.timed:
            for_duration = yield from self._differences([encoding.duration_mask] * len(members), 1)
            estimate.gradients[...] += for_duration.gradients
        return estimate

    def _estimate_by_differences(self, rng: np.random.Generator) -> Asking[Estimate]:
        encoding, members = self.encoding, self.population.members
        # Some steps have more stretches on fewer trajectories, once there are enough to divide.
        affordable = self.population.trajectories // self.plan.fewest
        finer = min(int(rng.choice(_FINER)), affordable)
        count = finer * self.settings.population // 2
        masks = [gradients.stretches(encoding, member.point, count, rng) for member in members]
        if self.plan.space.timed:
            masks = [np.vstack([mask, encoding.duration_mask]) for mask in masks]
        terms, found, _ = yield from self._differences(masks, 1 / finer)
        if self.plan.objective.limits and finer > 1:  # the noise of an excess sets its margin
            scores: Scores = yield self._request(1, [member.point for member in members])
            terms = self.plan.objective.terms(scores.means).T
        return Estimate(terms, found)

    @property
    def _is_traced(self) -> bool:
        """Whether the gradients are the model's own, which cost little and resolve every slice."""
        return self.plan.gradients and not self.plan.space.units

    @property
    def _widest_smoothing(self) -> float:
        """The first smoothing width, in slices. A linear policy's gains begin anew at each
        reading."""
        space = self.plan.space
        share = _WIDEST_IF_TRACED if self._is_traced else _WIDEST
        return share * space.slices / (len(space.measured_at) if space.inputs > 1 else 1)

    def _step(self, k: int, estimate: Estimate, mean: np.ndarray) -> None:
        """One step of member k. `mean` is the mean of its points so far, whose jumps slide with its
        own."""
        encoding, population = self.encoding, self.population
        member, found = population.members[k], estimate.gradients[k]
        table = encoding.table(encoding.clip(member.point))
        by_edge = adam.edge_gradients(table, encoding.table(member.multipliers @ found))
        smooth = gradients.without_noise(encoding, member, found, self._widest_smoothing)
        whitening = estimate.whitenings[k] if estimate.whitenings else None
        adam.take_step(
            encoding, member, estimate.terms[k], smooth, population.largest_step, whitening
        )
        if self._is_traced:
            stake = _STAKE * population.scatter * population.largest_step
            source = adam.slid(encoding.table(encoding.clip(member.point)), by_edge, stake)
            for array in (member.point, member.mean_gradients, member.mean_squares, mean):
                encoding.reorder_slices(array, source)

    def improve(self, rng: np.random.Generator) -> Asking[None]:
        """A member ends at the mean of its later points, which averages their noise away."""
        members = self.population.members
        self._previous = [member.point for member in members]
        self._requests = 0
        means = np.array(self._previous)
        for step in range(_STEPS_WITH_GRADIENTS if self.plan.gradients else _STEPS_BY_DIFFERENCES):
            if self.plan.gradients:
                estimate = yield from self._estimate_by_model()
            else:
                estimate = yield from self._estimate_by_differences(rng)
            for k, member in enumerate(members):
                if np.isfinite(estimate.terms[k]).all():
                    self._step(k, estimate, means[k])
                    means[k] += (member.point - means[k]) * _RECENCY / (step + _RECENCY)
                else:
                    member.point = self._previous[k]
                    member.step_sizes /= 2
        for member, mean in zip(members, means, strict=True):
            member.point = mean
            member.age += 1

    @property
    def _may_challenge(self) -> bool:
        """Once, or twice where that is cheap. Cycles get three, as their number moves by one."""
        population = self.population
        if population.trajectories > self.plan.most:  # each challenger would cost that much too
            return False
        table = self.encoding.table(self.encoding.clip(population.members[0].point))
        most = 3 if has_cycles(table) else 2 if self._is_traced else 1
        return len(population.members) <= 2 and population.challenges < most

    def large_mutations(self, table: np.ndarray) -> list[Mutation]:
        return super().large_mutations(table) if self._may_challenge else []

    def small_mutant(self, k: int, table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Steps creep along a narrow valley, so some mutants go further the way that they came
        (the pattern move of Hooke and Jeeves, 1961)."""
        encoding, population = self.encoding, self.population
        point = population.members[k].point.copy()
        chance = rng.random()
        if chance < _PATTERN_SHARE:
            has_milestone = population.milestone.size and len(population.members) == 1
            before = population.milestone if has_milestone else self._previous[k]
            return encoding.clip(point + np.exp(rng.uniform(*_LOG_REACH)) * (point - before))
        if encoding.weights and chance > 1 - _WEIGHTS_SHARE:
            weights = point[encoding.of_weights]
            weights[:] = encoding.weights.mutated(weights, population.largest_step, rng)
            return point
        if not encoding.weights and len(population.members) == 1 and chance > 1 - _SMOOTHED_SHARE:
            return self._smoothed(point, rng)
        return super().small_mutant(k, table, rng)

    def _smoothed(self, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Gradients leave their noise in every slice, and that roughness costs work. Only the
        change from the starting protocol is smoothed, so that a ramp keeps its ends."""
        encoding, space = self.encoding, self.plan.space
        start = self.starting_point()
        change = encoding.clip(point) - start
        width = space.slices * np.exp(rng.uniform(*_LOG_WIDTHS))
        smooth_change = gradients.smoothed(encoding, point, change[None], width)[0]
        return encoding.clip(start + smooth_change)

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
        scores: Scores = yield self._request(1, [candidates[row].point for row in hopeful])
        best = []
        for k, member in enumerate(members):
            ranked = np.take(hopeful, self._ranking(member, scores.means))
            best.append(next((row for row in ranked if candidates[row].parent == k), k))
        return best

    def _compare(self, mutants: list[np.ndarray]) -> Asking[Comparison]:
        """Each member moves to the best of its three points. A last row may hold the milestone."""
        population, members = self.population, self.population.members
        points, owners = [], []
        for member, previous, mutant in zip(members, self._previous, mutants, strict=True):
            points += [previous, member.point, mutant]
            owners += [member] * len(Choice)
        if population.milestone.size and len(members) == 1:
            points.append(population.milestone)
            owners.append(members[0])
        share = _FOR_COMPARISON if self._is_traced else _FOR_COMPARISON_AFTER_DIFFERENCES
        request = self._request(share, points)
        if self.plan.gradients:  # their coarse step has a bias, which must not be kept
            request = request._replace(coarseness=1)
        scores = yield request._replace(errors=True, response=_responses(owners))
        comparison = Comparison(self.plan.objective, members, scores)
        for member, (choice, row, _) in zip(members, comparison.outcomes, strict=True):
            member.point = points[row]
            if choice == Choice.PREVIOUS:
                member.step_sizes /= 2
            if choice != Choice.STEPPED:
                member.mean_gradients[:] = 0
        self._take_note(comparison, request.trajectories)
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

    def select(self, candidates: list[Candidate]) -> Asking[Means]:
        population, members = self.population, self.population.members
        screened: Scores = yield self._request(_FOR_SCREENING, [each.point for each in candidates])
        mutants = yield from self._best_mutants(candidates, screened.means)
        comparison = yield from self._compare([candidates[row].point for row in mutants])

        means = deepcopy(screened.means)  # for the record, with the members' better values
        for k, (choice, row, _) in enumerate(comparison.outcomes):
            members[k].row = mutants[k] if choice == Choice.MUTANT else k
            for name, values in means.items():
                values[members[k].row] = comparison.scores.means[name][row]
        population.members = [members[k] for k in comparison.order]
        if effort.has_gained(self.plan, population, comparison):
            self._drop(effort.hopeless(comparison)[comparison.order])
        else:
            self._stall(comparison, candidates, screened.means)
        return means

    def _drop(self, hopeless: np.ndarray) -> None:
        """The two best stay, and so does one that has just begun."""
        members = self.population.members
        others = zip(members[2:], hopeless[2:], strict=True)
        members[2:] = [member for member, is_lost in others if member.age < 2 or not is_lost]

    def _stall(self, comparison: Comparison, candidates: list[Candidate], screened: Means) -> None:
        population = self.population
        count = len(self.population.members)
        may_challenge, best_is_new = self._may_challenge, comparison.order[0] != 0
        challengers = [] if best_is_new else self._challengers(candidates, screened)
        population.members = population.members[: (count + 1) // 2]
        if may_challenge and best_is_new:  # its large mutants come with the next generation
            return
        if may_challenge and challengers:
            population.members += challengers
            population.challenges += 1
            return
        has_milestone = count == 1 and population.milestone.size > 0
        if has_milestone:
            gain = comparison.gain(0, before=-1, after=comparison.rows[0])
            if effort.is_progress(self.plan, population, gain):
                effort.note_progress(self.plan, population)
                return
        else:
            population.milestone = population.members[0].point
        effort.raise_effort(self.plan, population, was_alone=count == 1)

    def _challengers(self, candidates: list[Candidate], screened: Means) -> list[Member]:
        """Large mutants of the best member, which get a generation or more to adapt."""
        best, encoding = self.population.members[0], self.encoding
        kinds = self.large_mutations(encoding.table(encoding.clip(candidates[0].point)))
        rows = self.least_harmful(candidates, self._ranking(best, screened), kinds)
        room = min(_MOST_CHALLENGERS, self.settings.population // 2 - 1)
        challengers = [self._challenger(candidates[row].point, row) for row in rows[:room]]
        if self.population.challenges:
            return challengers
        if self.population.open_loop.size:
            challengers.append(self._challenger(self._without_feedback(best.point), best.row))
        if self.population.bang_bang.size:  # only now, since its early lead could kill the starts
            challengers.append(self._challenger(self.population.bang_bang, best.row))
        return challengers

    def _challenger(self, point: np.ndarray, row: int) -> Member:
        best = self.population.members[0]
        return replace(
            deepcopy(best),
            point=point,
            start=-1,
            row=row,
            age=0,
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


def _responses(members: list[Member]) -> np.ndarray | None:
    """To the noise, for control variates. Only a model's gradients tell them."""
    return np.array([each.response for each in members]) if members[0].response.size else None
