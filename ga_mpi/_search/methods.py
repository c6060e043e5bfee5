"""The search that a config names. A state is one that was recorded, or for a new run just the
starting protocol as `base`."""

from ga_mpi._config import SearchPlan
from ga_mpi._ground import Record
from ga_mpi._search.interface import Search
from ga_mpi._search.memetic.exact import ExactSearch
from ga_mpi._search.memetic.generations import Memetic
from ga_mpi._search.memetic.noisy import NoisySearch
from ga_mpi._search.memetic.population import Population
from ga_mpi._search.neuroevolution.evolution import Evolution
from ga_mpi._search.strategy.rounds import Strategy
from ga_mpi._search.surrogate.rounds import Surrogate


def memetic_search(plan: SearchPlan, state: Record) -> Memetic:
    is_recorded = "members/point" in state
    population = Population.from_arrays(state) if is_recorded else Population.new(plan.space, state)
    return (NoisySearch if plan.noisy else ExactSearch)(plan, population)


def search_of(plan: SearchPlan, state: Record) -> Search:
    match plan.settings.method:
        case "memetic":
            return memetic_search(plan, state)
        case "strategy":
            return Strategy(plan, state)
        case "surrogate":
            return Surrogate(plan, state)
        case _:
            return Evolution(plan, state)
