"""A challenger from among the bang-bang protocols, whose controls only switch between their bounds.

Where a control costs nothing and acts linearly, the optimum is of that form (Pontryagin's maximum
principle), and gradients seldom lead there from a smooth protocol. A brief evolution finds it: the
best tenth survives and breeds, while the population shrinks and its trajectories grow.
"""

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._scoring import Purpose, Score, Scores
from ga_mpi._search.interface import Asking
from ga_mpi._search.memetic import mutations
from ga_mpi._search.memetic.encoding import Encoding

_SIZES = 40, 20, 10, 5, 2  # of each round, in populations
_LARGEST_POPULATION = 100  # more would only fill the memory
_SURVIVING = 0.1
_MUTATIONS = mutations.move_jump, mutations.warp_time, mutations.send_to_bounds
_FIRST_KEY = 10  # of the noise; `prepare` takes those before it


def _with_mutants(
    parents: list[np.ndarray], size: int, rng: np.random.Generator
) -> list[np.ndarray]:
    tables = list(parents)
    for place in range(size - len(parents)):
        mutation = _MUTATIONS[rng.integers(len(_MUTATIONS))]
        tables.append(mutation(parents[place % len(parents)], rng))
    return tables


def best_bang_bang(
    plan: SearchPlan, encoding: Encoding, start: np.ndarray, rng: np.random.Generator
) -> Asking[np.ndarray]:
    """Its point, with the duration of `start`. Each round costs what one population does on
    model.trajectories."""
    population = min(plan.settings.population, _LARGEST_POPULATION)
    shape = encoding.table(start)
    tables = [mutations.bang_bang(shape, rng) for _ in range(_SIZES[0] * population)]
    for number, size in enumerate(_SIZES):
        tables = _with_mutants(tables, size * population, rng)
        points = np.array([encoding.with_table(start, table) for table in tables])
        count = max(plan.most // size // plan.lanes, 1) * plan.lanes
        batch = encoding.protocols(points)
        scores: Scores = yield Score(
            batch, Purpose.SPAN, _FIRST_KEY + number, count, plan.coarseness
        )
        grades = plan.objective.grade(scores.means)
        order = np.lexsort((grades.value, grades.violation))
        tables = [tables[row] for row in order[: max(round(_SURVIVING * len(tables)), 1)]]
    return encoding.clip(encoding.with_table(start, tables[0]))
