"""The memetic search on a noisy model.

While a generation's gain stands out from the noise, nothing changes. When it does not, the search
has stalled: the worse half of the members dies, and the rest go on with shorter steps and twice the
trajectories. That is successive halving (Karnin, Koren and Somekh, 2013).
"""

from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from ga_mpi._config import COUNT_MULTIPLE, Grade, Grades
from ga_mpi._scoring import Purpose, Scores
from ga_mpi._search import adam, gradients
from ga_mpi._search.gradients import Estimate
from ga_mpi._search.memetic import Candidate, Memetic
from ga_mpi._search.mutations import Mutation, has_cycles
from ga_mpi._search.population import Member
from ga_mpi._search.requests import Asking, Score
from ga_mpi._search.spans import find_spans
from sims import State

_STEPS_WITH_GRADIENTS, _STEPS_BY_DIFFERENCES = 10, 8  # in a generation
# Trajectories, in units of a mutant's: for a gradient, a first screening and a comparison.
_FOR_GRADIENT, _FOR_SCREENING, _FOR_COMPARISON = 3, 0.25, 3
_MOST_FOR_PROGRESS, _MOST_FOR_TIES = 8, 256  # times model.trajectories
_LARGEST_STEP, _SHRINKAGE = 0.2, 0.6  # in spans at first; and its factor at each stall
_STAKE = 2  # that sliding the jumps may risk, in scatters of the objective for each span of step
_NO_GAIN_OF_ERROR, _NO_GAIN_OF_ALL = 0.3, 1e-5  # shares of the result's error and of the whole gain
_SURE = 1.5  # standard errors, by which progress must stand out
_MOST_CHALLENGERS = 4
_KEYS_OF_NOISE = 100  # in a generation


class NoisySearch(Memetic):
    _previous: list[np.ndarray]  # the members' points before this generation's steps
    _requests = 0  # in this generation

    def _request(self, share: float, points: np.ndarray | None = None) -> Score:
        """On new noise, with this share of a mutant's trajectories in whole vectors."""
        population, plan = self.population, self.plan
        count = max(
            int(share * population.trajectories) // COUNT_MULTIPLE * COUNT_MULTIPLE, plan.fewest
        )
        self._requests += 1
        key = _KEYS_OF_NOISE * population.generation + self._requests
        batch = self.encoding.protocols(
            population.members[0].point[None] if points is None else points
        )
        return Score(
            batch,
            Purpose.REFINE,
            key,
            plan.most if plan.fixed_effort else count,
            population.coarseness,
        )

    def prepare(self) -> Asking[None]:
        population = self.population
        population.trajectories, population.largest_step = self.plan.fewest, _LARGEST_STEP
        population.coarseness = self.plan.coarseness
        if population.members:
            return
        population.span = yield from find_spans(self.plan, population.base)
        if population.readings.size:
            scores: Scores = yield Score(self.starting_protocol(), Purpose.SPAN, 1)
            population.readings = scores.readings[0]

    def new_member(self, point: np.ndarray, start: int, row: int) -> Member:
        encoding, terms = self.encoding, 1 + len(self.plan.objective.limits)
        return replace(
            super().new_member(point, start, row),
            step_sizes=np.full(encoding.column[-1] + 1, adam.FIRST_STEP),
            mean_gradients=np.zeros((terms, len(point))),
            mean_squares=np.zeros((terms, len(point))),
            multipliers=np.eye(terms)[0],
            terms=np.zeros(terms),
            term_noise=np.zeros(terms),
            smoothing=gradients.widest_smoothing(encoding),
            detail=np.zeros(len(point)),
        )

    def _estimate(self, rng: np.random.Generator) -> Asking[Estimate]:
        encoding, objective, members = self.encoding, self.plan.objective, self.population.members
        of_duration = [encoding.column == encoding.column[-1]] if self.plan.space.timed else []
        if self.plan.gradients:
            terms, found = yield from gradients.from_model(
                encoding, objective, members, self._request(_FOR_GRADIENT)
            )
            if of_duration:
                masks = [np.array(of_duration)] * len(members)
                found += (
                    yield from gradients.by_differences(
                        encoding, objective, members, masks, self._request(1)
                    )
                )[1]
            return terms, found
        finer = 2 ** int(rng.integers(3))  # more stretches, on fewer trajectories
        count = finer * self.settings.population // 2
        masks = [
            np.vstack([gradients.stretches(encoding, each.point, count, rng), *of_duration])
            for each in members
        ]
        terms, found = yield from gradients.by_differences(
            encoding, objective, members, masks, self._request(1 / finer)
        )
        if objective.limits and finer > 1:  # the noise of an excess sets its margin
            scores: Scores = yield self._request(1, np.array([each.point for each in members]))
            terms = objective.terms(scores.means).T
        return terms, found

    def improve(self, rng: np.random.Generator) -> Asking[None]:
        """A member ends at the mean of its later points, which averages their noise away."""
        encoding, population, members = self.encoding, self.population, self.population.members
        self._previous, self._requests = [each.point for each in members], 0
        means = np.array(self._previous)
        steps = _STEPS_WITH_GRADIENTS if self.plan.gradients else _STEPS_BY_DIFFERENCES
        for step in range(steps):
            terms, found = yield from self._estimate(rng)
            for k, member in enumerate(members):
                if not np.isfinite(terms[k]).all():
                    member.point, member.step_sizes = self._previous[k], member.step_sizes / 2
                    continue
                table = encoding.table(encoding.clip(member.point))
                by_edge = adam.edge_gradients(table, encoding.table(member.multipliers @ found[k]))
                smooth = gradients.without_noise(encoding, member, found[k])
                adam.take_step(encoding, member, terms[k], smooth, population.largest_step)
                means[k] += (member.point - means[k]) * 3 / (step + 3)
                if self.plan.gradients:
                    stake = _STAKE * population.scatter * population.largest_step
                    source = adam.slid(encoding.table(encoding.clip(member.point)), by_edge, stake)
                    member.point = member.point.copy()
                    for array in (
                        member.point,
                        means[k],
                        member.mean_gradients,
                        member.mean_squares,
                    ):
                        array[..., :-1] = encoding.table(array)[..., source, :, :].reshape(
                            *array.shape[:-1], -1
                        )
        for member, mean in zip(members, means, strict=True):
            member.point = mean
            member.age += 1

    @property
    def _may_challenge(self) -> bool:
        """Once, and a second time for a protocol with cycles, whose number moves by one."""
        population = self.population
        table = self.encoding.table(self.encoding.clip(population.members[0].point))
        return len(population.members) <= 2 and population.challenges <= has_cycles(table)

    def large_mutations(self, table: np.ndarray) -> list[Mutation]:
        return super().large_mutations(table) if self._may_challenge else []

    def _merit(self, member: Member, means: State) -> Grades:
        return adam.merit(member, self.plan.objective.terms(means))

    def _best_mutants(self, candidates: list[Candidate], screened: State) -> Asking[list[int]]:
        """Each member's, by a second look at the best eighth."""
        members, parents = self.population.members, np.array([each.parent for each in candidates])
        hopeful = []
        for k, member in enumerate(members):
            own = [
                row
                for row in self._merit(member, screened).ranking
                if parents[row] == k and row != k
            ]
            hopeful.append(own[: len(own) // 8 + 2] or [k])
        rows = np.concatenate(hopeful)
        scores: Scores = yield self._request(1, np.array([candidates[row].point for row in rows]))
        best = []
        for k, member in enumerate(members):
            ranked = rows[self._merit(member, scores.means).ranking]
            best.append(next((row for row in ranked if parents[row] == k), k))
        return best

    def _difference(self, member: Member, first: int, second: int, means: State) -> np.ndarray:
        values = self._merit(member, means).value
        return np.asarray(values[first] - values[second])

    def _choose(self, member: Member, previous: int, scores: Scores) -> tuple[int, float, float]:
        """Among the rows of a member's previous point, its new one and its best mutant.

        Returns the row, its gain and the error of that. Steps are kept unless they clearly lost.
        """
        grades, stepped, mutant = self._merit(member, scores.means), previous + 1, previous + 2

        def beats(row: int, other: int, errors: float) -> bool:
            error = scores.error(partial(self._difference, member, row, other))
            return Grade(grades.violation[row], grades.value[row] + errors * error) < grades.of(
                other
            )

        row = (
            previous
            if beats(previous, stepped, 2) or np.isinf(grades.violation[stepped])
            else stepped
        )
        row = mutant if beats(mutant, row, 1) else row
        gain = partial(self._difference, member, previous, row)
        if grades.violation[row] < 0.95 * grades.violation[previous]:
            return row, np.inf, 0
        return row, float(gain(scores.means)), float(scores.error(gain))

    @np.errstate(invalid="ignore")
    def _compare(
        self, points: np.ndarray, scores: Scores, count: int
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Move each member to its chosen row. Returns the rows, the members' order, and whether
        any member that may yet win has gained."""
        population, objective, members = (
            self.population,
            self.plan.objective,
            self.population.members,
        )
        choices = [self._choose(member, 3 * k, scores) for k, member in enumerate(members)]
        rows, gains, errors = map(np.array, zip(*choices, strict=True))
        for member, row in zip(members, rows, strict=True):
            member.point = points[row]
            member.step_sizes /= 2 if row % 3 == 0 else 1
            member.mean_gradients *= row % 3 == 1

        def merits(means: State) -> Grades:
            return Grades(
                *np.transpose(
                    [
                        self._merit(each, means).of(row)
                        for each, row in zip(members, rows, strict=True)
                    ]
                )
            )

        violation, value = merits(scores.means)
        order = np.lexsort((value, violation))

        def behind(means: State) -> np.ndarray:
            values = merits(means).value
            return np.asarray(values - values[order[0]])

        grades, lag = objective.grade(scores.means), behind(scores.means)
        self.note_ends(members, grades.value[rows], lag, scores.error(behind))
        self.note_best(grades.of(rows[order[0]]))
        population.scatter = (
            float(np.nan_to_num(scores.error(objective.value)[rows[order[0]]])) * count**0.5
        )
        gained = gains > min(len(members), 2) * errors + len(members) * self._negligible
        return rows, order, bool((gained & (lag < 3 * gains)).any())

    def select(self, candidates: list[Candidate]) -> Asking[State]:
        population, members = self.population, self.population.members
        screened: Scores = yield self._request(
            _FOR_SCREENING, np.array([each.point for each in candidates])
        )
        mutants = yield from self._best_mutants(candidates, screened.means)
        points = np.vstack(
            [
                [self._previous[k], each.point, candidates[mutants[k]].point]
                for k, each in enumerate(members)
            ]
        )
        if population.milestone.size and len(members) == 1:
            points = np.vstack([points, population.milestone])
        # The comparison takes the model's own time step, so that no bias of a coarse one is kept.
        request = self._request(_FOR_COMPARISON, points)._replace(errors=True, coarseness=1)
        scores: Scores = yield request
        rows, order, gained = self._compare(points, scores, request.trajectories)
        means = {name: each.copy() for name, each in screened.means.items()}
        for k, member in enumerate(members):
            member.row = mutants[k] if rows[k] % 3 == 2 else k
            for name in means:
                means[name][member.row] = scores.means[name][rows[k]]
        if population.readings.size:
            population.readings += 0.3 * (scores.readings[rows[order[0]]] - population.readings)
        population.members = [members[k] for k in order]
        population.stalls *= not gained
        if not gained:
            ranking = self._merit(members[0], screened.means).ranking
            challengers = self._challengers(candidates, ranking) if order[0] == 0 else None
            progress = len(points) == 4 and self._progressed(members[0], rows[0], scores)
            self._stall(challengers, progress)
        return means

    def _progressed(self, member: Member, row: int, scores: Scores) -> bool:
        """Since the milestone, which is the last row. Gains that each drown in the noise add up."""
        gain = partial(self._difference, member, -1, row)
        return bool(gain(scores.means) > _SURE * scores.error(gain) + self._negligible)

    @property
    def _negligible(self) -> float:
        population = self.population
        error = population.scatter / self.plan.fresh**0.5
        return float(_NO_GAIN_OF_ERROR * error + _NO_GAIN_OF_ALL * population.gain)

    def _challengers(self, candidates: list[Candidate], ranking: np.ndarray) -> list[Member]:
        """Large mutants of the best member, which get a generation or more to adapt."""
        best = self.population.members[0]
        kinds = self.large_mutations(self.encoding.table(self.encoding.clip(candidates[0].point)))
        rows = self.least_harmful(candidates, ranking, kinds)
        room = min(_MOST_CHALLENGERS, self.settings.population // 2 - 1)
        return [
            replace(
                deepcopy(best),
                point=candidates[row].point,
                start=-1,
                row=row,
                age=0,
                step_sizes=np.full_like(best.step_sizes, self.population.largest_step),
                mean_gradients=np.zeros_like(best.mean_gradients),
            )
            for row in rows[:room]
        ]

    def _stall(self, challengers: list[Member] | None, progress: bool) -> None:
        """`challengers` is None if the best member is new, and has no large mutants yet."""
        population, most = self.population, self.plan.most
        was_alone, challenged = len(population.members) == 1, self._may_challenge
        population.members = population.members[: (len(population.members) + 1) // 2]
        if challenged and challengers is None:
            return
        if challenged and challengers:
            population.members += challengers
            population.challenges += 1
            return
        if progress or not was_alone or not population.milestone.size:
            population.milestone = population.members[0].point
        if progress:
            population.effort_paid, population.stalls = True, 0
            return
        ties = population.scatter == 0 and not self.plan.objective.limits
        ceiling = most * (
            _MOST_FOR_TIES if ties else _MOST_FOR_PROGRESS if population.effort_paid else 1
        )
        population.stalls += was_alone and population.trajectories >= ceiling
        population.finished = 0 < self.settings.patience <= population.stalls
        if population.trajectories < ceiling:
            population.trajectories = min(2 * population.trajectories, ceiling)
        population.largest_step *= _SHRINKAGE
        population.effort_paid = False
