"""The part of a plan that a search is told."""

from dataclasses import dataclass, replace

from ga_mpi._config.budget import allowance_of
from ga_mpi._config.modes import mode_of, starts_for
from ga_mpi._config.objective import Objective
from ga_mpi._config.schema import SearchSection, Sections
from ga_mpi._protocol import Space
from sims import Model
from sims._abilities import Differentiable
from sims._model import VARIANCE


@dataclass(frozen=True)
class SearchPlan:
    """All that a search is told. It knows no physics."""

    settings: SearchSection
    units: int
    space: Space
    objective: Objective
    noisy: bool
    fewest: int  # trajectories for a mutant
    most: int
    lanes: int  # trajectories come in multiples of this
    fixed_effort: bool  # whether every score must have `most`
    fresh: int  # trajectories for the result
    trajectories: int  # of the whole search, by its budget or by default
    group: int  # the fewest trajectories that are worth a call
    gradients: bool  # whether the model gives them
    on_grid: bool
    coarseness: float  # the time step that a search may take, in units of the model's
    seed: int

    def padded(self, trajectories: int, protocols: int) -> int:
        """Enough for each of so many protocols to keep a large job busy."""
        if self.fixed_effort:
            return self.most
        vectors = (self.settings.step_trajectories or 0) // protocols // self.lanes
        return max(trajectories, vectors * self.lanes)


def _has_gradients(sections: Sections, model: Model, space: Space, objective: Objective) -> bool:
    """Only a prepared model knows. With noise, a network's need values for single trajectories,
    and a model's own are for plain means without feedback."""
    gives_gradients = Differentiable.of(model).can_differentiate(space.setting)
    if not mode_of(model).noisy:
        return gives_gradients
    if space.is_constant.any() and not space.units:  # the settling is in no trace
        return False
    if space.units:
        return not space.setting.goal & set(model.distances)
    plain_means = not any(n.startswith(VARIANCE) or n in model.distances for n in objective.names)
    return gives_gradients and plain_means and not sections.feedback


def search_plan(sections: Sections, model: Model, space: Space, objective: Objective) -> SearchPlan:
    mode = mode_of(model)
    most = model.trajectories
    allowance = allowance_of(model, sections, space)
    shares_budget = sections.search.method == "strategy" and sections.search.refine
    # A distance's floor depends on the number of trajectories, so that must stay the same.
    plain_means = not space.setting.goal & set(model.distances)
    return SearchPlan(
        settings=sections.search,
        units=sections.network.units,
        space=space,
        objective=objective,
        noisy=mode.noisy,
        fewest=min(mode.padded(most // 16 or 1), most) if plain_means else most,
        most=most,
        lanes=mode.lanes,
        fixed_effort=not plain_means,
        fresh=sections.evaluation.trajectories,
        trajectories=allowance.trajectories // (2 if shares_budget else 1),
        group=allowance.group,
        gradients=_has_gradients(sections, model, space, objective),
        on_grid=mode.on_grid,
        coarseness=sections.chosen.coarseness or 1,
        seed=sections.seed,
    )


def open_loop_plan(
    sections: Sections, model: Model, space: Space, objective: Objective
) -> SearchPlan:
    """Its rows cost far less than a network's, so it has twice as many."""
    population = 2 * sections.search.population
    sizes = {"population": population, "families": starts_for(population)}
    changes = {"feedback": None, "search": sections.search.model_copy(update=sizes)}
    blind = replace(space, measured_at=space.measured_at[:0], units=0)
    return search_plan(sections.model_copy(update=changes), model, blind, objective)


def suits_strategy(given: Sections, search: SearchPlan, model: Model) -> bool:
    """A pattern needs it. A crowd gets it without gradients or with a budget, unless the config
    sizes another search."""
    if (
        not search.noisy
        or search.space.units
        or search.fixed_effort
        or search.settings.method != "memetic"
    ):
        return False
    if any(search.space.declared.values()):
        return True
    is_sized = given.search.model_fields_set & {"population", "generations", "families", "patience"}
    return bool(model.pool and not is_sized and (given.search.budget or not search.gradients))
