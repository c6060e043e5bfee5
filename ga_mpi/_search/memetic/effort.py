"""How many trajectories a noisy search spends, how far it steps, and when it has converged."""

from ga_mpi._config import SearchPlan
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score
from ga_mpi._search.memetic.population import Population

FIRST_LARGEST_STEP = 0.2  # in spans
_SHRINKAGE = 0.6  # of the largest step
_MOST_FOR_TIES = 256  # times model.trajectories
_PATIENCE = 2  # times search.patience; these last generations average the noise away
_KEYS_OF_NOISE = 100  # in a generation


class Effort:
    """It keeps its numbers in the population, which is on record."""

    def __init__(self, plan: SearchPlan, population: Population) -> None:
        self._plan, self._population = plan, population
        self._key = 0
        if not population.trajectories:
            population.trajectories = plan.fewest
            population.largest_step = FIRST_LARGEST_STEP

    @property
    def trajectories(self) -> int:
        """For a mutant."""
        return self._population.trajectories

    @property
    def largest_step(self) -> float:
        return self._population.largest_step

    def new_noise(self, share: float, protocols: int) -> tuple[int, int]:
        """Its key, and this share of a mutant's trajectories in whole vectors."""
        self._key = max(self._key, _KEYS_OF_NOISE * self._population.generation) + 1
        vectors = int(share * self.trajectories) // self._plan.lanes
        count = max(vectors * self._plan.lanes, self._plan.fewest)
        count = self._plan.padded(count, protocols)
        self._population.spent += count * protocols
        return self._key, count

    def score(self, batch: Batch, share: float) -> Score:
        """A request on new noise, with the search's longer time step."""
        noise = self.new_noise(share, len(batch))
        return Score(batch, Purpose.REFINE, *noise, self._plan.coarseness)

    def after_gain(self) -> None:
        population = self._population
        population.stalls = 0
        population.largest_step = min(population.largest_step / _SHRINKAGE, FIRST_LARGEST_STEP)

    def after_stall(self) -> None:
        """Shorter steps and twice the trajectories. Once there are no more, stalls are counted."""
        plan, population = self._plan, self._population
        all_tie = population.scatter == 0 and not plan.objective.limits  # as for a rare error
        most = _MOST_FOR_TIES * plan.most if all_tie else plan.most
        population.largest_step *= _SHRINKAGE
        if population.trajectories < most:
            population.trajectories = min(2 * population.trajectories, most)
        elif len(population.members) == 1:
            population.stalls += 1
            population.finished = 0 < _PATIENCE * plan.settings.patience <= population.stalls
