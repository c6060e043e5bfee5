"""A genetic algorithm on a network, with all that it remembers from one generation to the next."""

import numpy as np

from ga_mpi._config import DURATION, SearchPlan
from ga_mpi._ground import RunError
from ga_mpi._protocol import Batch, Space
from ga_mpi._scoring import Purpose, Scores, generator
from ga_mpi._search.genetic import Adaptive, Brood, Plain
from ga_mpi._search.network import Network
from sims import State

_NO_GAIN = 1e-4  # relative
_OWN = (
    "base",
    "outputs",
    "readings",
    "recent",
    "generation",
    "non_finite",
)  # the rest is the algorithm's


class Evolution:
    """`state` is one that was recorded, or for a new run just the `base` of the network."""

    def __init__(self, plan: SearchPlan, state: State) -> None:
        self.settings, self._objective, self._seed = plan.settings, plan.objective, plan.seed
        self.network = Network(plan.space, plan.units, state["base"], state.get("outputs"))
        self.state = state
        self.algorithm: Plain | Adaptive = Plain(plan.settings)
        if plan.settings.method == "adaptive":
            self.algorithm = Adaptive(plan.settings, self.network.rein_in, plan.noisy)
        if "generation" not in state:
            self.state = state | self._founded(plan.space)

    def _founded(self, space: Space) -> State:
        rng = generator(self._seed, Purpose.FOUNDERS)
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
        """Whether the last `patience` generations were on average no better than those before."""
        patience, recent = self.settings.patience, self.state["recent"]
        if not patience or len(recent) < 2 * patience:
            return False
        before, after = recent[:patience].mean(axis=0), recent[patience:].mean(axis=0)
        with np.errstate(invalid="ignore"):
            gains = before - after > _NO_GAIN * np.abs(after)
        return not gains.any()

    @property
    def done(self) -> bool:
        return self.converged or self.generation >= self.settings.generations

    @property
    def extent(self) -> dict[str, int]:
        """How far it went, for result.json."""
        extent = {"generations": self.generation, "converged": self.converged}
        return extent | {"non_finite": int(self.state["non_finite"])}

    def protocols(self, genomes: np.ndarray) -> Batch:
        return self.network.protocols(genomes, self.state["readings"])

    def finalists(self) -> np.ndarray:
        return self.algorithm.finalists(self.state)

    def ask(self) -> Brood:
        rng = generator(self._seed, Purpose.MUTATION, self.generation)
        return self.algorithm.ask(self.state, rng)

    def tell(self, brood: Brood, batch: Batch, scores: Scores) -> State:
        """Move on by one generation, and return its record."""
        state, grades = dict(self.state), self._objective.grade(scores.means)
        order, best, generation = grades.ranking, grades.best, self.generation
        state["non_finite"] = state["non_finite"] + len(batch) - len(order)
        if state["non_finite"] == (generation + 1) * len(batch) and generation >= 2:
            fix = "check the model and try a smaller model.dt"
            raise RunError(f"no protocol has had a finite score; {fix}")
        # The best score owes something to luck. That of the best parent, scored again, owes little.
        parents = order[brood.kept[order]]
        incumbent = parents[0] if len(parents) else 0
        recent = np.vstack([state["recent"], grades.of(incumbent)])
        state["recent"] = recent[-max(2 * self.settings.patience, 1) :]
        if state["readings"].size and len(order):
            news = scores.readings[best] - state["readings"]
            state["readings"] = state["readings"] + news * (0.2 if generation else 1)
        state["generation"] = np.array(generation + 1)
        genes = {name: array for name, array in state.items() if name not in _OWN}
        self.state = state | self.algorithm.tell(genes, brood.genomes, order)
        return {
            "generation": np.array(generation),
            "violation": grades.violation,
            "objective": grades.value,
            "parent": brood.parent,
            "best": np.array(best),
            "incumbent": np.array(incumbent),
            "best_protocol": batch.values[best].copy(),  # a view would keep the whole batch alive
            "best_duration": scores.means[DURATION][best],
            **{f"observables/{name}": means for name, means in scores.means.items()},
        }
