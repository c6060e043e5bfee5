"""All that differs between an exact model, a noisy one and an experiment."""

from dataclasses import dataclass
from typing import Any

from ga_mpi._config.models import External
from ga_mpi._config.schema import Sections, validate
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

    def filled_in(self, content: dict[str, Any], given: Sections, model: Model) -> Sections:
        """With the defaults that depend on what a score costs and on whether it is noisy."""
        population, method = given.search.population, given.search.method
        can_race = self.noisy and self.simulated
        if method in ("auto", "racing"):
            method = "racing" if can_race else "adaptive"
        search: dict[str, Any] = {"parents": max(population // 10, 1)}
        defaults = {"search": search}
        if not self.simulated:
            search |= {"population": 10, "generations": 20, "mutation": 0.4, "patience": 0}
            defaults |= {"network": {"units": 2}, "protocol": {"slices": 20}}
        elif self.noisy:
            defaults["evaluation"] = {"trajectories": min(10 * model.trajectories, 10**8)}
            if not given.feedback:  # a policy has too many weights for a small family to learn
                search["families"] = min(max(population // 7, 1), 8)
            wants_refinement = given.search.refine or "refine" not in given.search.model_fields_set
            if method == "racing" and wants_refinement:
                search |= {"patience": 40 if given.feedback else 10, "refine": True}
        elif method == "adaptive":
            population = population if "population" in given.search.model_fields_set else 96
            search |= {"population": population, "families": min(max(population // 12, 1), 8)}
            search |= {"patience": 25, "refine": True}
        filled = content | {key: defaults[key] | content.get(key, {}) for key in defaults}
        filled["search"]["method"] = method
        if method != "racing":
            filled["search"].pop("step_trajectories", None)
            filled["search"] |= {"refine": False} if self.noisy else {}
        return validate(Sections, filled)


def mode_of(model: Model) -> Mode:
    return Mode(noisy=model.method != "exact", simulated=not isinstance(model, External))
