"""A search on a network, with all that it must remember from one generation to the next."""

import numpy as np

from ga_mpi._config.objective import DURATION, ranking
from ga_mpi._config.plan import Config
from ga_mpi._ground.errors import RunError
from ga_mpi._protocol.protocols import Batch
from ga_mpi._scoring.scorer import Scores
from ga_mpi._scoring.simulate import Purpose, generator
from ga_mpi._search.genetic import Adaptive, Brood, Plain
from ga_mpi._search.network import Network

Arrays = dict[str, np.ndarray]
_NO_GAIN = 1e-4  # relative


def first_state(config: Config, base: np.ndarray) -> Arrays:
    feedback = config._sections.feedback
    readings = np.zeros((2, feedback.times if feedback else 0, len(config.model.measurements)))
    state = {"base": base, "readings": readings, "recent": np.empty((0, 2))}
    state |= {"generation": np.array(0), "non_finite": np.array(0)}
    evolution = Evolution(config, state)
    rng = generator(config._sections.seed, Purpose.FOUNDERS)
    founders = evolution.network.diverse(config._sections.search.families, rng)
    return state | evolution.search.start(founders)


class Evolution:
    def __init__(self, config: Config, state: Arrays) -> None:
        self.config, self.state = config, state
        self.network = Network(config, state["base"])
        settings, noisy = config._sections.search, config.model.method != "exact"
        self.search = (
            Plain(settings)
            if settings.method == "plain"
            else Adaptive(settings, self.network.rein_in, noisy)
        )

    @property
    def generation(self) -> int:
        return int(self.state["generation"])

    @property
    def converged(self) -> bool:
        """Whether the last `patience` generations were on average no better than those before."""
        patience, recent = self.config._sections.search.patience, self.state["recent"]
        if not patience or len(recent) < 2 * patience:
            return False
        before, after = recent[:patience].mean(axis=0), recent[patience:].mean(axis=0)
        with np.errstate(invalid="ignore"):
            gains = before - after > _NO_GAIN * np.abs(after)
        return not gains.any()

    @property
    def done(self) -> bool:
        return self.converged or self.generation >= self.config._sections.search.generations

    def protocols(self, genomes: np.ndarray) -> Batch:
        return self.network.protocols(genomes, self.state["readings"])

    def finalists(self) -> Batch:
        return self.protocols(self.search.finalists(self.state))

    def ask(self) -> Brood:
        return self.search.ask(
            self.state, generator(self.config._sections.seed, Purpose.MUTATION, self.generation)
        )

    def tell(self, brood: Brood, batch: Batch, scores: Scores) -> Arrays:
        """Move on by one generation, and return its record."""
        state, grades = self.state, self.config._objective.grade(scores.means)
        order = ranking(grades)
        non_finite = state["non_finite"] + len(grades) - len(order)
        if non_finite == (self.generation + 1) * len(grades) and self.generation >= 2:
            raise RunError(
                "no protocol has had a finite score; check the model and try a smaller model.dt"
            )
        best = order[0] if len(order) else 0
        # The best score owes something to luck. That of the best parent, scored again, owes little.
        incumbent = next(iter(order[brood.kept[order]]), 0)
        readings = state["readings"]
        if readings.size and len(order):
            readings = readings + (scores.readings[best] - readings) * (
                0.2 if self.generation else 1
            )
        recent = np.vstack([state["recent"], grades[incumbent]])
        self.state = (
            state
            | self.search.tell(state, brood.genomes, order)
            | {
                "generation": state["generation"] + 1,
                "non_finite": non_finite,
                "readings": readings,
                "recent": recent[-max(2 * self.config._sections.search.patience, 1) :],
            }
        )
        return {
            "generation": state["generation"],
            "violation": grades[:, 0],
            "objective": grades[:, 1],
            "parent": brood.parent,
            "best": np.array(best),
            "incumbent": np.array(incumbent),
            "best_protocol": batch.values[best].copy(),  # a view would keep the whole batch alive
            "best_duration": scores.means[DURATION][best],
            **{f"observables/{name}": means for name, means in scores.means.items()},
        }
