"""All that differs between an exact model, a noisy one and an experiment."""

from dataclasses import dataclass
from typing import Any

from ga_mpi._config.models import External
from ga_mpi._config.schema import Sections
from sims import Model

COUNT_MULTIPLE = 8  # models get whole vectors of trajectories


@dataclass(frozen=True)
class Mode:
    noisy: bool
    simulated: bool

    def ensemble(self, trajectories: int) -> int:
        """Without noise, one trajectory stands for all."""
        return trajectories if self.noisy else 1

    def padded(self, trajectories: int) -> int:
        """How many the model is given, so that at least `trajectories` come out."""
        return self.ensemble(-(-trajectories // COUNT_MULTIPLE) * COUNT_MULTIPLE)

    def defaults(self, given: Sections, model: Model) -> dict[str, dict[str, Any]]:
        """By section: those that depend on what a score costs and on whether it is noisy."""
        population = given.search.population
        search: dict[str, Any] = {"parents": max(population // 10, 1)}
        if not self.simulated:
            search |= {"population": 10, "generations": 20, "mutation": 0.4, "patience": 0}
            return {"search": search, "network": {"units": 2}, "protocol": {"slices": 20}}
        if self.noisy:
            if not given.feedback:  # a policy has too many weights for a small family to learn
                search["families"] = min(max(population // 7, 1), 8)
            fresh = min(10 * model.trajectories, 10**8)
            return {"search": search, "evaluation": {"trajectories": fresh}}
        if given.search.method == "adaptive":
            population = population if "population" in given.search.model_fields_set else 96
            search |= {"population": population, "families": min(max(population // 12, 1), 8)}
            search |= {"patience": 25, "refine": True}
        return {"search": search}


def mode_of(model: Model) -> Mode:
    return Mode(noisy=model.method != "exact", simulated=not isinstance(model, External))
