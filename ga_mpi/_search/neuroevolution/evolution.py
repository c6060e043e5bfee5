"""A genetic algorithm on a network, with all that it remembers from one generation to the next."""

import numpy as np

from ga_mpi._config import DURATION, SearchPlan
from ga_mpi._ground import Record, RunError
from ga_mpi._protocol import Batch, Space
from ga_mpi._scoring import Purpose, Score, Scores, generator
from ga_mpi._search.interface import Asking, Search
from ga_mpi._search.neuroevolution.genetic import Adaptive, Offspring, Plain
from ga_mpi._search.neuroevolution.network import Network
from ga_mpi._search.neuroevolution.spans import find_spans
from ga_mpi._search.record import generation_record, members_record
from ga_mpi._search.tables import protocols_of

_NO_GAIN = 1e-4  # relative
# The state's other arrays are the algorithm's.
_OWN = {"base", "outputs", "span", "effort", "readings", "recent", "generation", "non_finite"}
_OWN |= {"leader"}


class Evolution(Search):
    """`state` is one that was recorded, or for a new run just the `base` of the network."""

    def __init__(self, plan: SearchPlan, state: Record) -> None:
        self._plan, self.settings, self._state = plan, plan.settings, state
        self.network = Network(plan.space, plan.units, state)
        self.algorithm: Plain | Adaptive = Plain(plan.settings)
        if plan.settings.method != "plain":
            self.algorithm = Adaptive(plan.settings, self.network.rein_in, plan.noisy)
        self.races = plan.settings.method == "racing"
        if self.races and plan.settings.refine:
            self.network.grain = 0.5  # protocols of one duration are simulated in one call
        if "generation" not in state:
            self._state = state | self._founded(plan.space)

    def prepare(self) -> Asking[None]:
        if self.races and not self.generation:
            self.network.span = yield from find_spans(self._plan, self.state["base"])
            self._state |= {"span": self.network.span}

    def _founded(self, space: Space) -> Record:
        rng = generator(self._plan.seed, Purpose.FOUNDERS)
        return self.algorithm.start(self.network.diverse(self.settings.families, rng)) | {
            "readings": np.zeros((2, len(space.measured_at), len(space.measurements))),
            "recent": np.empty((0, 2)),  # the incumbents' grades
            "generation": np.array(0),
            "non_finite": np.array(0),
        }

    @property
    def generation(self) -> int:
        return int(self.state["generation"])

    @property
    def converged(self) -> bool:
        """Whether the last `patience` generations were on average no better than those before.

        A race also ends when that gain is lost in the noise.
        """
        patience, recent = self.settings.patience, self.state["recent"]
        if not patience or len(recent) < 2 * patience:
            return False
        before = recent[:patience].mean(axis=0)
        after = recent[patience:].mean(axis=0)
        with np.errstate(invalid="ignore"):
            noise = np.diff(recent, axis=0).std(axis=0) / np.sqrt(patience) if self.races else 0
            gains = before - after > _NO_GAIN * np.abs(after) + noise
        return not gains.any()

    @property
    def state(self) -> Record:
        return self._state

    @property
    def non_finite(self) -> int:
        return int(self.state["non_finite"])

    def protocols(self, genomes: np.ndarray) -> Batch:
        tables, durations = self.network.tables(genomes)
        return protocols_of(self._plan.space, tables, durations, self.state["readings"])

    def starting_protocol(self) -> Batch:
        return self.protocols(np.zeros((1, self.network.size)))

    def final_genomes(self) -> np.ndarray:
        return self.algorithm.finalists(self.state)

    def finalists(self) -> Batch:
        return self.protocols(self.final_genomes())

    def best(self) -> Batch:
        """The finalist of the family that ranked best in the last generation."""
        finalists = self.final_genomes()
        return self.protocols(finalists[[int(self.state.get("leader", 0)) % len(finalists)]])

    def ask(self) -> Offspring:
        rng = generator(self._plan.seed, Purpose.MUTATION, self.generation)
        return self.algorithm.ask(self.state, rng)

    @property
    def trajectories(self) -> int:
        """The trajectories of a mutant. A race leaves the fine work to the refinement."""
        return self._plan.fewest if self.races and self.settings.refine else self._plan.most

    def next_generation(self) -> Asking[Record]:
        """Returns its record."""
        offspring = self.ask()
        batch = self.protocols(offspring.genomes)
        count = self._plan.padded(self.trajectories, len(batch))
        scores = yield Score(batch, Purpose.SEARCH, self.generation, count)
        return self.tell(offspring, batch, scores)

    def _leading_family(self, offspring: Offspring, order: np.ndarray) -> int:
        """With noise, the mean place of its members tells more than its best one."""
        families = np.unique(offspring.family)
        if not len(order) or len(self.state.get("origin", ())) < len(families):
            return 0  # the survivors of a halving are in the order of their merit
        if not self._plan.noisy:
            return int(offspring.family[order[0]])
        places = np.full(len(offspring.family), len(order))
        places[order] = np.arange(len(order))
        return int(np.argmin([places[offspring.family == family].mean() for family in families]))

    def tell(self, offspring: Offspring, batch: Batch, scores: Scores) -> Record:
        """Move on by one generation, and return its record."""
        state = dict(self.state)
        generation = self.generation
        grades = self._plan.objective.grade(scores.means)
        order = grades.ranking
        best = order[0] if len(order) else 0
        record = {"trajectories": np.array(self.trajectories)} if self.races else {}
        state["non_finite"] = state["non_finite"] + len(batch) - len(order)
        if state["non_finite"] == (generation + 1) * len(batch) and generation >= 2:
            fix = "check the model and try a smaller model.dt"
            raise RunError(f"no protocol has had a finite score; {fix}")
        # The best score owes something to luck. That of the best parent, scored again, owes little.
        parents = order[offspring.kept[order]]
        incumbent = parents[0] if len(parents) else 0
        recent = np.vstack([state["recent"], grades.of(incumbent)])
        state["recent"] = recent[-max(2 * self.settings.patience, 1) :]
        if state["readings"].size and len(order):
            news = scores.readings[best] - state["readings"]
            state["readings"] = state["readings"] + news * (0.2 if generation else 1)
        state["generation"] = np.array(generation + 1)
        genes = {name: array for name, array in state.items() if name not in _OWN}
        self._state = state | self.algorithm.tell(genes, offspring.genomes, order)
        self.state["leader"] = np.array(self._leading_family(offspring, order))
        # Each family's best stands for it.
        firsts = np.sort(np.unique(offspring.family[order], return_index=True)[1])
        members = order[firsts]
        record |= members_record(members, batch.values[members], self.settings.families)
        return record | generation_record(
            self._plan.objective,
            scores.with_samples(self._plan.objective),
            grades,
            generation=generation,
            parent=offspring.parent,
            family=offspring.family,
            best=best,
            incumbent=incumbent,
            best_protocol=batch.values[best],
            best_duration=scores.means[DURATION][best],
        )
