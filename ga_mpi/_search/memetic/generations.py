"""The memetic search: a genetic algorithm whose members also follow gradients (Moscato, 1989).

`next_generation` is all of it. How a member steps, and how it is told from a better one, depends on
whether the model is exact or noisy.
"""

from abc import abstractmethod
from dataclasses import replace
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from ga_mpi._config import Grade, Grades, SearchPlan
from ga_mpi._ground import Means, Record, RunError
from ga_mpi._protocol import Batch, resample
from ga_mpi._scoring import Purpose, Score, Scores, generator
from ga_mpi._search.interface import Asking, Search
from ga_mpi._search.memetic import mutations
from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.mutations import Mutation
from ga_mpi._search.memetic.population import Member, Population
from ga_mpi._search.record import generation_record, members_record

_AMPLITUDES = 2, 0.7  # of the founders' waves, in spans and in units of search.mutation
_SPARE_PLACES = 6  # in a record, for the members that were mutants


class Candidate(NamedTuple):
    """A row of a generation: a member as it stands, or one of its mutants."""

    point: np.ndarray
    parent: int  # an index of the members
    mutation: Mutation | None = None  # if it is a large one


class Memetic(Search):
    def __init__(self, plan: SearchPlan, population: Population) -> None:
        self.plan, self.population, self.settings = plan, population, plan.settings
        self.renew_encoding()

    def renew_encoding(self) -> None:
        """Call it whenever the spans or the readings have changed."""
        population = self.population
        readings = population.readings, population.typical_readings
        self.encoding = Encoding(self.plan.space, population.span, *readings)

    @property
    def converged(self) -> bool:
        return self.population.finished

    @property
    def generation(self) -> int:
        return self.population.generation

    @property
    def state(self) -> Record:
        return self.population.arrays()

    @property
    def non_finite(self) -> int:
        return self.population.non_finite

    def best(self) -> Batch:
        return self.encoding.with_typical_values(self.protocols(self.population.members[:1]))

    def starting_point(self) -> np.ndarray:
        return self.encoding.point_of(self.population.base, self.plan.space.first_duration)

    def starting_protocol(self) -> Batch:
        return self.encoding.protocols(self.starting_point()[None])

    def best_point_in(self, state: Record) -> np.ndarray:
        """The best point in a refinement's checkpoint, which may be the second release's."""
        if "members/point" in state:
            return np.asarray(state["members/point"][0])
        if "walkers/best" in state:
            return np.asarray(state["walkers/best"][state["live"][0]])
        best = Grades(*state["grades"].T).best
        return self.encoding.point_of(state["values"][best], state["durations"][best])

    def protocols(self, members: list[Member]) -> Batch:
        batch = self.encoding.protocols(np.array([member.point for member in members]))
        if not self.plan.space.free_edges:
            return batch
        edges = np.cumsum([np.append(0, member.shares) for member in members], axis=1)
        return replace(batch, times=batch.times[:, -1:] * (edges / edges[:, -1:]))

    def starts(self) -> list[dict[str, Any]]:
        """Where each independent start ended, from the last survivor to the first that died."""
        sign, keys = self.plan.objective.sign, ("objective", "behind", "stderr", "rounds")
        rows = [
            (sign * v, behind, error, int(n))
            for v, behind, error, n in self.population.ends.tolist()
            if np.isfinite(v + behind + error)
        ]
        rows.sort(key=lambda row: (-row[3], row[1]))
        rows[:1] = [(value, 0.0, 0.0, n) for value, _, _, n in rows[:1]]  # also in format 3
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def next_generation(self) -> Asking[Record]:
        """Move on by one, and return its record."""
        population = self.population
        rng = generator(self.plan.seed, Purpose.MUTATION, population.generation)
        if population.members:
            yield from self.improve(rng)
            candidates = self.breed(rng)
            parents = [population.members[each.parent].row for each in candidates]
            families = [population.members[each.parent].family for each in candidates]
            means = yield from self.select(candidates, rng)
        else:
            candidates = self.founders(rng)
            parents = [-1] * len(candidates)
            families = [each.parent for each in candidates]
            means = yield from self._select_founders(candidates)
        return self._record(means, parents) | {"family": np.array(families)}

    @abstractmethod
    def improve(self, rng: np.random.Generator) -> Asking[None]:
        """Each member takes some gradient steps."""

    @abstractmethod
    def select(self, candidates: list[Candidate], rng: np.random.Generator) -> Asking[Means]:
        """Score them, let the worse members die, and put mutants in their places.

        Returns the candidates' means with their samples.
        """

    def new_member(self, point: np.ndarray, start: int, row: int) -> Member:
        slices = self.plan.space.slices
        return Member(self.encoding.clip(point), np.full(slices, 1 / slices), start, row, start)

    def adopt(self, points: np.ndarray) -> None:
        """Begin from these, the best first, in place of founders."""
        points = points[: self.settings.families]
        self.population.members = [self.new_member(point, k, -1) for k, point in enumerate(points)]
        self.population.ends = np.full((len(points), 4), np.nan)

    def founders(self, rng: np.random.Generator) -> list[Candidate]:
        """The starting protocol, and waves on it. Each start has a frequency of its own."""
        space, encoding, starts = self.plan.space, self.encoding, self.settings.families
        start = self.starting_point()
        times = np.linspace(0, 1, space.slices)[:, None]
        frequencies = np.linspace(0, self.plan.units / 3, starts)
        if space.setting.periodic:  # with a free period, one wave is as good as several
            frequencies = np.ones(starts) if space.timed else np.maximum(frequencies.round(), 1)
        durations = np.zeros(starts)  # as changes of the logarithm
        if space.least_duration and starts > 1:
            durations = 0.7 * start[-1] * np.linspace(1, -1, starts)
        founders = [Candidate(start.copy(), 0)]
        for row in range(1, self.settings.population):
            k = row % starts
            table = encoding.table(start).copy()
            waves = np.sin(2 * np.pi * (frequencies[k] * times + rng.random(table.shape[1])))
            table[..., 0] += self.settings.mutation * rng.choice(_AMPLITUDES) * waves
            point = encoding.with_table(start, table)
            point[-1] += durations[k]
            founders.append(Candidate(encoding.clip(point), k))
        if encoding.weights:
            for founder in founders:
                founder.point[encoding.of_weights] = encoding.weights.first(rng)
        return founders

    def _select_founders(self, founders: list[Candidate]) -> Asking[Means]:
        """The best of each start."""
        population = self.population
        batch = self.encoding.protocols(np.array([each.point for each in founders]))
        count = self.plan.padded(self.plan.fewest, len(batch))
        scores: Scores = yield Score(batch, Purpose.SEARCH, 0, count, self.plan.coarseness)
        grades = self.plan.objective.grade(scores.means)
        if not len(grades.ranking):
            raise RunError(
                "no protocol has had a finite score; check the model and try a smaller model.dt"
            )
        best_rows: dict[int, int] = {}
        for row in grades.ranking:
            best_rows.setdefault(founders[row].parent, row)
        population.members = [
            self.new_member(founders[row].point, k, row) for k, row in best_rows.items()
        ]
        population.ends = np.full((self.settings.families, 4), np.nan)
        if np.isnan(population.first_value):
            first = 0 if np.isfinite(grades.value[0]) else grades.best
            population.first_value = grades.value[first]
        return scores.with_samples(self.plan.objective)

    def breed(self, rng: np.random.Generator) -> list[Candidate]:
        """The members, and enough of their small mutants to fill the population."""
        members = self.population.members
        candidates = [Candidate(member.point, k) for k, member in enumerate(members)]
        return candidates + self.small_mutants(self.settings.population - len(members), rng)

    def small_mutants(self, count: int, rng: np.random.Generator) -> list[Candidate]:
        """Of each member in turn."""
        tables = [self.table_of(member) for member in self.population.members]
        parents = [place % len(tables) for place in range(count)]
        return [Candidate(self.small_mutant(k, tables[k], rng), k) for k in parents]

    def small_mutant(self, k: int, table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A small mutant of member k, whose table this is."""
        kinds = mutations.small_mutations(table)
        mutation = kinds[rng.integers(len(kinds))]
        return self.encoding.with_table(self.population.members[k].point, mutation(table, rng))

    def large_mutations(self) -> list[Mutation]:
        """Those that suit the best member."""
        space = self.plan.space
        table = self.table_of(self.population.members[0])
        kinds = mutations.large_mutations(table, space.setting.periodic)
        return [kind for kind in kinds if not (space.timed and kind is mutations.repeat_all)]

    def large_mutants(self, count: int, rng: np.random.Generator) -> list[Candidate]:
        """Of the best member, by each kind of mutation in turn."""
        best = self.population.members[0]
        table = self.table_of(best)
        kinds = islice(cycle(self.large_mutations()), count)
        return [
            Candidate(self.encoding.with_table(best.point, kind(table, rng)), 0, kind)
            for kind in kinds
        ]

    def least_harmful(self, candidates: list[Candidate], ranking: np.ndarray) -> list[int]:
        """The row of the best large mutant of each kind, among those that change anything."""
        parent = self.encoding.clip(self.population.members[0].point)
        rows: dict[Mutation, int] = {}
        for row in ranking:
            point, _, kind = candidates[row]
            if kind and np.abs(self.encoding.clip(point) - parent).max() > mutations.JUMP:
                rows.setdefault(kind, row)
        return list(rows.values())

    def table_of(self, member: Member) -> np.ndarray:
        """Its protocol on equal slices, as mutations take it."""
        encoding, space = self.encoding, self.plan.space
        if not space.free_edges or self.plan.noisy:
            return encoding.table(encoding.clip(member.point))
        protocol = self.protocols([member]).protocol(0, space.controls)
        return encoding.table(
            encoding.point_of(resample(protocol, space.slices), protocol.duration)
        )

    def note_best(self, grade: Grade) -> None:
        population = self.population
        population.best_grade = np.array(grade)
        if np.isnan(population.first_value):
            population.first_value = grade.value
        population.gain = (
            abs(population.first_value - grade.value) if np.isfinite(grade.value) else 0
        )

    def note_ends(
        self, members: list[Member], values: np.ndarray, behind: np.ndarray, errors: np.ndarray
    ) -> None:
        """A start ends where the best of its descendants does."""
        for k in np.argsort(behind)[::-1]:
            if (family := members[k].family) >= 0:
                end = values[k], behind[k], errors[k], self.population.generation
                self.population.ends[family] = end

    def _record(self, means: Means, parents: list[int]) -> Record:
        population, objective, space = self.population, self.plan.objective, self.plan.space
        grades = objective.grade(means)
        best = self.best().protocol(0, space.controls)
        population.non_finite += len(parents) - len(grades.ranking)
        population.generation += 1
        row = population.members[0].row
        record = generation_record(
            objective,
            means,
            grades,
            generation=population.generation - 1,
            parent=parents,
            best=row,
            incumbent=row,
            best_protocol=resample(best, space.slices) if space.free_edges else best.values,
            best_duration=best.duration,
        )
        batch = self.protocols(population.members)
        each_one = (batch.protocol(k, space.controls) for k in range(len(batch)))
        values = np.array([resample(each, space.slices) for each in each_one])
        rows = [member.row for member in population.members]
        record |= members_record(rows, values, self.settings.families + _SPARE_PLACES)
        if self.plan.noisy:
            record["trajectories"] = np.array(population.trajectories)
        return record
