"""A master equation under one protocol, held whole for the gradients of its means."""

import numpy as np

from sims._equations.master.cycles import solved
from sims._equations.master.path_sums import (
    LEAVE,
    Adjoint,
    PathSums,
    Quadratic,
    Running,
    adjoint_of,
    summed,
)
from sims._equations.master.pieces import Path
from sims._kernels.markov import backward, forward
from sims._model import VARIANCE

# A cycle's adjoint grows with the periods that it takes to relax, until rounding drowns it. So it
# forgets this share in each, and underrates what relaxes more slowly still.
_FORGOTTEN, _RESIDUAL = 1e-9, 1e-7


class Solution:
    def __init__(self, path: Path, first: np.ndarray, is_cycle: bool) -> None:
        self.path, self._is_cycle = path, is_cycle
        self.sums = PathSums(path)
        self.chain = self.sums.chain
        self.course = forward(self.chain, first)

    def _observable(self, sums: PathSums, name: str) -> Quadratic:
        """A variance is the mean square about the mean. Shifting the mean changes it no further."""
        plain = name.removeprefix(VARIANCE)
        if plain == name or name in self.path.grid.equations.observables:
            return sums.observable(name)
        return sums.spread(plain, self.mean(plain))

    def mean(self, name: str) -> float:
        return summed(self._observable(self.sums, name), self.chain, self.course, Running()).mean

    def _through_course(self, adjoint: Adjoint) -> tuple[np.ndarray, np.ndarray]:
        """The whole derivatives for the rates and the lengths."""
        chain = self.chain
        course = self.course
        of_edges = adjoint.edges.copy()
        found = backward(chain, course, of_edges, adjoint.integrals)
        if self._is_cycle:  # the end of a period is also the start of the next
            at_end = np.zeros_like(of_edges)
            nothing = np.zeros_like(adjoint.integrals)

            def unclosed(weight: np.ndarray) -> np.ndarray:
                at_end[-1] = weight
                earlier = backward(chain, course, at_end, nothing).sources[0]
                return np.asarray(weight - (1 - _FORGOTTEN) * earlier + weight.mean())

            of_edges[-1] += solved(unclosed, found.sources[0] + of_edges[0], _RESIDUAL)
            found = backward(chain, course, of_edges, adjoint.integrals)
        return found.rates + adjoint.rates, found.lengths + adjoint.lengths

    def gradients(
        self, names: list[str], of_end: dict[str, np.ndarray], nudges: dict[str, np.ndarray]
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The derivatives by each piece's controls (pieces, controls) and length.

        `of_end` has the derivatives of further quantities for the last distribution. A piece's
        tables hold only its own controls, so one nudge of each control serves all pieces.
        """
        observables = {name: self._observable(self.sums, name) for name in names}
        for name, weights in of_end.items():
            observables[name] = Quadratic(np.zeros((3, *self.course.integrals.shape)))
            observables[name].linear[LEAVE, -1] = weights
        adjoints = {k: adjoint_of(each, self.chain, self.course) for k, each in observables.items()}
        whole = {name: self._through_course(each) for name, each in adjoints.items()}
        by_controls = {name: np.zeros((len(self.path.lengths), len(nudges))) for name in whole}
        for column, (control, nudge) in enumerate(nudges.items()):
            if not nudge.any():
                continue
            at = self.path.at | {control: self.path.at[control] + nudge}
            nudged = PathSums(self.path._replace(at=at))
            more_rates = nudged.moves.rates - self.chain.rates
            for name, (by_rates, _) in whole.items():
                change = np.einsum("kmi,kmi->k", by_rates, more_rates)
                later = self._observable(nudged, name) if name in names else observables[name]
                parts = zip(adjoints[name].sums, later.sums, observables[name].sums, strict=True)
                for weights, after, before in parts:
                    change += np.einsum("jki,jki->k", weights, after - before)
                by_controls[name][:, column] = change / nudge
        return {name: (by_controls[name], whole[name][1]) for name in whole}
