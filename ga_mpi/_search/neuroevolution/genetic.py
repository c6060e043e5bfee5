"""Two genetic algorithms, as ask and tell over a state of plain arrays. No physics, no MPI.

`ask` gives the genomes to score. Those marked `kept` are parents, scored again on the new noise.
`tell` takes their ranking, from best to worst and without the failed, and returns the next state.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ga_mpi._config import SearchSection
from ga_mpi._ground import Record

_HALVING_AGE = 25  # generations, in which a family gets near its own optimum


@dataclass(frozen=True)
class Offspring:
    genomes: np.ndarray
    parent: np.ndarray  # each genome's parent in the generation before, or −1
    kept: np.ndarray
    family: np.ndarray


@dataclass(frozen=True)
class Plain:
    """The paper's form: the best few survive, and the rest are their mutants, of one fixed size."""

    settings: SearchSection

    def start(self, founders: np.ndarray) -> Record:
        count = self.settings.parents
        return {"parents": np.tile(founders[0], (count, 1)), "origin": np.full(count, -1)}

    def ask(self, state: Record, rng: np.random.Generator) -> Offspring:
        slots = np.arange(self.settings.population)
        count = len(state["parents"])
        genomes = state["parents"][slots % count]
        genomes[count:] += self.settings.mutation * rng.standard_normal(genomes[count:].shape)
        return Offspring(genomes, state["origin"][slots % count], slots < count, 0 * slots)

    def tell(self, state: Record, genomes: np.ndarray, order: np.ndarray) -> Record:
        if not len(order):
            return state
        best = np.resize(order, len(state["parents"]))
        return {"parents": genomes[best], "origin": best}

    def finalists(self, state: Record) -> np.ndarray:
        return state["parents"][:5]


@dataclass(frozen=True)
class Adaptive:
    """Families that evolve side by side, with crossover and mutations that adapt.

    A family scores its parent, its best member so far, and mutants of the parent. The next parent
    is a weighted mean of the better half of the mutants, which averages noise away. The mutations
    adapt in size and shape by the rules of covariance matrix adaptation (Hansen and Ostermeier).
    With noise and no refinement, only a large family can finish the job, so the worse die out.
    """

    settings: SearchSection
    repair: Callable[[np.ndarray], np.ndarray]  # applied to each new parent
    noisy: bool

    def _families(self, state: Record) -> list[np.ndarray]:
        return np.array_split(np.arange(self.settings.population), len(state["parent"]))

    def start(self, founders: np.ndarray) -> Record:
        count, size = founders.shape
        return {
            **{name: founders.copy() for name in ("parent", "elite", "average")},
            **{name: np.zeros((count, size)) for name in ("size_path", "shape_path")},
            "size": np.full(count, self.settings.mutation),
            "shape": np.tile(np.eye(size), (count, 1, 1)),
            "origin": np.full(count, -1),
            "age": np.zeros(count),
        }

    def ask(self, state: Record, rng: np.random.Generator) -> Offspring:
        genomes, parent, kept, family = [], [], [], []
        for f, slots in enumerate(self._families(state)):
            normal = rng.standard_normal((len(slots) - 2, state["parent"].shape[1]))
            mutations = state["size"][f] * normal @ np.linalg.cholesky(state["shape"][f]).T
            genomes += [state["parent"][f], state["elite"][f], *(state["parent"][f] + mutations)]
            parent += [state["origin"][f]] * len(slots)
            family += [f] * len(slots)
            kept += [True, True] + [False] * len(mutations)
        return Offspring(np.array(genomes), np.array(parent), np.array(kept), np.array(family))

    def tell(self, state: Record, genomes: np.ndarray, order: np.ndarray) -> Record:
        state = {name: array.copy() for name, array in state.items()}
        for f, slots in enumerate(self._families(state)):
            ranked = order[(slots[0] <= order) & (order <= slots[-1])]
            if len(ranked):
                state["elite"][f], state["origin"][f] = genomes[ranked[0]], ranked[0]
            better_half = ranked[ranked >= slots[2]][: (len(slots) - 2) // 2]
            if len(better_half):
                self._breed(state, f, genomes[better_half])
        # The parent jitters with the noise. Its mean over the last fifth or so of the run does not.
        state["age"] += 1
        state["average"] += (state["parent"] - state["average"]) * 8 / (state["age"][:, None] + 7)
        if self.noisy and not self.settings.refine and state["age"][0] % _HALVING_AGE == 0:
            return self._better_half(state, order)
        return state

    def _better_half(self, state: Record, order: np.ndarray) -> Record:
        """The families with the best members. They take over the others' share of the mutants."""
        place = np.full(self.settings.population, np.inf)
        place[order] = np.arange(len(order))
        best = np.argsort([place[slots].min() for slots in self._families(state)], kind="stable")
        return {name: array[best[: (len(best) + 1) // 2]] for name, array in state.items()}

    def _breed(self, state: Record, f: int, chosen: np.ndarray) -> None:
        """Update family f from its chosen mutants, best first."""
        parent, shape = state["parent"][f], state["shape"][f]
        size_path, shape_path = state["size_path"][f], state["shape_path"][f]
        count, n = chosen.shape
        weights = np.log(count + 0.5) - np.log(np.arange(1, count + 1))
        weights /= weights.sum()
        mass = 1 / np.sum(weights**2)
        steps = (chosen - parent) / state["size"][f]
        # What the repair takes back is no progress, and must not pass for it below.
        step = (self.repair((weights @ chosen)[None])[0] - parent) / state["size"][f]
        parent += state["size"][f] * step

        # Steps that point the same way call for larger mutations; steps that cancel, smaller.
        rate = (mass + 2) / (n + mass + 5)
        whitened = np.linalg.solve(np.linalg.cholesky(shape), step)
        size_path += np.sqrt(rate * (2 - rate) * mass) * whitened - rate * size_path
        growth = np.exp(rate / (1 + rate) * (size_path @ size_path / n - 1) / 2)
        # The ceiling falls with age. Large mutations favour protocols that merely tolerate them.
        ceiling = 2 * self.settings.mutation / np.sqrt(1 + state["age"][f] / 4)
        state["size"][f] = np.clip(state["size"][f] * growth, 1e-9, ceiling)

        # Mutations stretch along the directions that have been chosen.
        rate = 4 / (n + 4)
        shape_path += np.sqrt(rate * (2 - rate) * mass) * step - rate * shape_path
        from_path = 2 / ((n + 1.3) ** 2 + mass)
        from_steps = min(0.5, 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass))
        shape *= 1 - from_path - from_steps
        along_path = from_path * np.outer(shape_path, shape_path)
        shape += along_path + from_steps * (weights * steps.T) @ steps
        shape += 1e-12 * np.trace(shape) / n * np.eye(n)  # keeps it positive definite

    def finalists(self, state: Record) -> np.ndarray:
        names = ["average" if self.noisy else "elite"]
        if self.noisy and not self.settings.refine:
            names += ["parent", "elite"]
        return np.vstack([state[name] for name in names])
