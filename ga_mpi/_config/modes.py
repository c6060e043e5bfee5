"""Whether a model is exact, noisy or an experiment, and the defaults that follow from that."""

from dataclasses import dataclass
from typing import Any

from ga_mpi._config.models import External
from ga_mpi._config.schema import Sections, validate
from sims import Model
from sims._abilities import Gridded
from sims._model import choices_of

COUNT_MULTIPLE = 8  # models get whole vectors of trajectories
MOST_GENERATIONS, PATIENCE = 100, 2  # of the memetic search
_ROWS_FOR_A_START = 12  # of its population: a member and its mutants
_MOST_FOR_A_SURROGATE = 100  # measurements in a round
_EXACT_POPULATION = 48  # a neuroevolution has no gradients, and gets twice as many
_FOR_A_NETWORK = 24  # rows for a start of a feedback network, which learns slowly


def starts_for(population: int) -> int:
    """How many starts the memetic search has. A small population still gets two, if it has room for
    them."""
    fewest = min(population // 4, 2)
    return min(max(population // _ROWS_FOR_A_START, fewest, 1), 64)


def _evolution_key(given: Sections) -> str | None:
    """One that the user gave, and that a surrogate could not honour."""
    search, named = given.search, given.search.model_fields_set
    keys = {
        "search.families": search.families > 1,
        "search.parents": search.method == "auto" and "parents" in named,
        "network.units": search.method == "auto" and "units" in given.network.model_fields_set,
        "search.population": search.population > _MOST_FOR_A_SURROGATE,
        "search.refine": search.refine,
        "feedback": given.feedback,
    }
    return next((key for key, is_given in keys.items() if is_given), None)


def _require_surrogate_to_fit(given: Sections) -> None:
    if key := _evolution_key(given):
        problem = (
            f"a surrogate has one start, no feedback and rounds of {_MOST_FOR_A_SURROGATE} at most"
        )
        raise ValueError(f"{key}: {problem}; remove this key, or search.method")


@dataclass(frozen=True)
class Mode:
    noisy: bool
    simulated: bool
    on_grid: bool
    lanes: int  # the model's trajectories come in multiples of this

    def ensemble(self, trajectories: int) -> int:
        """Without noise, one trajectory stands for all."""
        return trajectories if self.noisy else 1

    def padded(self, trajectories: int) -> int:
        """How many the model is given, so that at least `trajectories` come out."""
        return self.ensemble(-(-trajectories // self.lanes) * self.lanes)

    def _method(self, given: Sections) -> str:
        """Raises ValueError for one that cannot be used."""
        search = given.search
        if search.method == "surrogate":
            _require_surrogate_to_fit(given)
        if search.method == "auto" and not self.simulated and not _evolution_key(given):
            return "surrogate"
        declines_gradients = "refine" in search.model_fields_set and not search.refine
        if search.method == "memetic" and declines_gradients:
            raise ValueError("search.refine: memetic is all refinement; remove one of the two")
        if search.method == "auto" and self.simulated and not declines_gradients:
            return "memetic"
        if search.method in ("auto", "racing"):
            return "racing" if self.noisy and self.simulated else "adaptive"
        return search.method

    def _search_defaults(self, method: str, given: Sections, model: Model) -> dict[str, Any]:
        if not self.simulated or method == "surrogate":
            return {"population": 10, "generations": 20, "mutation": 0.4, "patience": 0}
        population = given.search.population
        has_population = "population" in given.search.model_fields_set
        if not self.noisy and method != "plain" and not has_population:
            population = _EXACT_POPULATION * (1 if method == "memetic" else 2)
        has_network = given.feedback and given.feedback.policy
        if has_network and not has_population:
            population = _FOR_A_NETWORK
        search: dict[str, Any] = {"population": population}
        if method in ("memetic", "strategy"):
            return search | {
                "families": max(population // _FOR_A_NETWORK, 1)
                if has_network
                else starts_for(population),
                "generations": MOST_GENERATIONS,
                "patience": PATIENCE,
                "refine": method == "memetic",
            }
        if not self.noisy:
            families = min(max(population // 12, 1), 8)
            return search | (
                {} if method == "plain" else {"families": families, "patience": 25, "refine": True}
            )
        if not given.feedback:  # a policy has too many weights for a small family to learn
            search["families"] = min(max(population // 7, 1), 8)
        if method == "racing" and (
            given.search.refine or "refine" not in given.search.model_fields_set
        ):
            search |= {"patience": 40 if given.feedback else 10, "refine": True}
        return search

    def filled_in(self, content: dict[str, Any], given: Sections, model: Model) -> Sections:
        """The sections with the defaults that depend on what a score costs and on whether it is
        noisy."""
        method = self._method(given)
        parents = {"parents": max(given.search.population // 10, 1)}
        defaults = {"search": parents | self._search_defaults(method, given, model)}
        if not self.simulated:
            defaults |= {"network": {"units": 2}, "protocol": {"slices": 20}}
        elif self.noisy:
            defaults["evaluation"] = {"trajectories": min(10 * model.trajectories, 10**8)}
        filled = content | {key: defaults[key] | content.get(key, {}) for key in defaults}
        filled["search"]["method"] = method
        if not self.simulated:
            filled["search"]["refine"] = False
        return validate(Sections, filled)


def mode_of(model: Model) -> Mode:
    return Mode(
        noisy=model.method != "exact",
        simulated=not isinstance(model, External),
        on_grid=Gridded.of(model).has_grid,
        lanes=choices_of(model).lanes or COUNT_MULTIPLE,
    )
