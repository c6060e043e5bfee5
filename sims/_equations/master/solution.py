"""A master equation under one protocol: its course, its means, and their gradients."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sims._equations.master.grid import Grid
from sims._equations.master.path_sums import (
    LEAVE,
    Adjoint,
    PathSums,
    Quadratic,
    adjoint_of,
    mean_of,
)
from sims._expressions import evaluate
from sims._kernels.markov import Chain, Course, backward, forward
from sims._model import VARIANCE

_CLOSED, _MOST_PERIODS = 1e-11, 120  # the residual of a cycle, and the solves that it may take


class Pieces(NamedTuple):
    """A protocol's slices, cut so that nothing changes within a piece."""

    lengths: np.ndarray
    steps: np.ndarray
    slices: np.ndarray  # that each is a part of; −1 for the one before the first jump
    times: np.ndarray
    moments: dict[str, int]  # the piece at whose end each snapshot is taken


def pieces_of(
    grid: Grid, at: dict[str, Any], lengths: np.ndarray, step: float, is_driven: bool
) -> Pieces:
    """A snapshot gets a piece without length. If the equations hold t, each step is a piece."""
    edges = np.append(0, np.cumsum(lengths))
    rows = [(0.0, 0.0, -1, "")]  # each piece's beginning, length, slice and snapshot
    wanted = sorted(
        (evaluate(time, at), name) for name, (_, time) in grid.equations.snapshots.items()
    )
    slack = 1e-9 * edges[-1]
    for k in range(-1, len(lengths)):
        begins = edges[max(k, 0)]
        ends = edges[k + 1]
        while wanted and wanted[0][0] <= ends + slack:
            time, name = wanted.pop(0)
            time = min(time, ends)
            rows += [(begins, time - begins, k, ""), (time, 0, k, name)]
            begins = time
        if k >= 0:
            rows.append((begins, ends - begins, k, ""))
    # In a replay, a snapshot follows its expression until its time has come.
    rows += [(edges[-1], 0, len(lengths) - 1, name) for _, name in [*wanted, (0, "")]]
    begin, length, slices, names = map(np.array, zip(*rows, strict=True))
    steps = np.ceil(length / step - 1e-6).astype(np.int64)
    parts = np.maximum(steps, 1) if is_driven else np.ones_like(steps)
    firsts = np.cumsum(parts) - parts
    row = np.repeat(np.arange(len(rows)), parts)
    short = (length / parts)[row]
    times = begin[row] + short * (np.arange(len(row)) - firsts[row] + 0.5)
    moments = {str(name): int(first) for name, first in zip(names, firsts, strict=True) if name}
    return Pieces(short, (steps // parts)[row], slices[row], times, moments)


def _closed(period: Callable[[np.ndarray], np.ndarray], given: np.ndarray) -> np.ndarray:
    """v with period(v) = given, by GMRES. NaN if it is not found."""
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import

    operator = LinearOperator((len(given),) * 2, period, dtype=float)
    if not np.isfinite(period(given)).all():
        return given * np.nan
    found, failed = gmres(operator, given, rtol=_CLOSED, restart=_MOST_PERIODS, maxiter=2)
    return given * np.nan if failed else np.asarray(found)


class Solution:
    """`first` is the starting distribution, or None for the one to which a cycle returns."""

    def __init__(
        self, grid: Grid, at: dict[str, Any], pieces: Pieces, first: np.ndarray | None
    ) -> None:
        self.grid, self.at, self.pieces, self._first = grid, at, pieces, first
        self.sums = PathSums(grid, at, pieces.moments)
        rates = self.sums.moves.rates
        self.chain = Chain(grid.targets, rates, pieces.lengths, pieces.steps, grid.reach)

    @cached_property
    def course(self) -> Course:
        if self._first is not None:
            return forward(self.chain, self._first)
        uniform = np.full(self.grid.size, 1 / self.grid.size)

        def unclosed(p: np.ndarray) -> np.ndarray:
            """The last term makes the probabilities add up to 1."""
            return np.asarray(p - forward(self.chain, p).edges[-1] + uniform * p.sum())

        return forward(self.chain, _closed(unclosed, uniform))

    def _observable(self, sums: PathSums, name: str) -> Quadratic:
        """A variance is the mean square about the mean. Shifting the mean changes it no further."""
        plain = name.removeprefix(VARIANCE)
        if plain == name or name in self.grid.equations.observables:
            return sums.observable(name)
        centred = sums.observable(plain)
        centred.linear[LEAVE, -1] -= self.mean(plain)
        return centred.times(centred)

    def mean(self, name: str) -> float:
        return mean_of(self._observable(self.sums, name), self.chain, self.course)

    def _through_course(self, adjoint: Adjoint) -> tuple[np.ndarray, np.ndarray]:
        """The whole derivatives for the rates and the lengths."""
        chain = self.chain
        course = self.course
        of_edges = adjoint.edges.copy()
        found = backward(chain, course, of_edges, adjoint.integrals)
        if self._first is None:  # the end of a period is also the start of the next
            at_end = np.zeros_like(of_edges)
            nothing = np.zeros_like(adjoint.integrals)

            def unclosed(weight: np.ndarray) -> np.ndarray:
                at_end[-1] = weight
                earlier = backward(chain, course, at_end, nothing).sources[0]
                return np.asarray(weight - earlier + weight.mean())

            of_edges[-1] += _closed(unclosed, found.sources[0] + of_edges[0])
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
        by_controls = {name: np.zeros((len(self.pieces.lengths), len(nudges))) for name in whole}
        for column, (control, nudge) in enumerate(nudges.items()):
            if not nudge.any():
                continue
            at = self.at | {control: self.at[control] + nudge}
            nudged = PathSums(self.grid, at, self.pieces.moments)
            more_rates = nudged.moves.rates - self.chain.rates
            for name, (by_rates, _) in whole.items():
                change = np.einsum("kmi,kmi->k", by_rates, more_rates)
                later = self._observable(nudged, name) if name in names else observables[name]
                parts = zip(adjoints[name].sums, later.sums, observables[name].sums, strict=True)
                for weights, after, before in parts:
                    change += np.einsum("jki,jki->k", weights, after - before)
                by_controls[name][:, column] = change / nudge
        return {name: (by_controls[name], whole[name][1]) for name in whole}
