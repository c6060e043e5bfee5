"""Observables of a master equation, as sums along a trajectory and products of two such sums.

A sum is an array (3, pieces, states): what is added on entering a piece in a state, on leaving it,
and for each unit of time within it. The work, for one, adds U on entering and −U on leaving.
"""

from typing import Any, NamedTuple

import numpy as np

from sims._equations.language.spec import (
    ALL_PROCESS_WORK,
    FORCES_WORK,
    HEAT_FLOW,
    TIME,
    driven,
    first_law,
)
from sims._equations.master.grid import Moves
from sims._equations.master.pieces import Path
from sims._expressions import Tree, degree, evaluate, names_in
from sims._kernels.markov import Chain, Course, backward, forward
from sims._model import UnsolvableError

ENTER, LEAVE, DURING = range(3)
_LIMIT = "observables that are sums, or products of two that hold no integral, force or winding"


class Quadratic(NamedTuple):
    linear: np.ndarray
    products: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    @property
    def sums(self) -> list[np.ndarray]:
        return [self.linear, *(factor for pair in self.products for factor in pair)]

    def plus(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.linear + other.linear, self.products + other.products)

    def scaled(self, factor: float) -> "Quadratic":
        return Quadratic(factor * self.linear, tuple((factor * f, g) for f, g in self.products))

    def times(self, other: "Quadratic") -> "Quadratic":
        if any(each.products or each.linear[DURING].any() for each in (self, other)):
            raise UnsolvableError(f"exact needs {_LIMIT}")
        return Quadratic(np.zeros_like(self.linear), ((self.linear, other.linear),))


class PathSums:
    """The observables of one protocol as sums along its path, or the terms of some pieces."""

    def __init__(self, path: Path, pieces: slice = slice(None)) -> None:
        self.grid, self.moments, self.equations = path.grid, path.moments, path.grid.equations
        self.at = path.at_pieces(pieces)
        self.moves: Moves = self.grid.moves(self.at)
        grid, rates = self.grid, self.moves.rates
        self.chain = Chain(
            grid.targets, rates, path.lengths[pieces], path.steps[pieces], grid.reach
        )
        self._numbers = np.arange(len(path.lengths))[pieces]
        self._last = len(path.lengths) - 1
        self._totals = {"work", "heat", ALL_PROCESS_WORK, *self.equations.integrands, *self.moments}

    def observable(self, name: str) -> Quadratic:
        book = ALL_PROCESS_WORK if name == "process_work" else name
        return self._read(self.equations.observables.get(name, ("name", book)), self._last)

    def spread(self, name: str, mean: float) -> Quadratic:
        """The square about this mean, which is taken off in the last piece."""
        centred = self.observable(name)
        centred.linear[LEAVE, self._numbers == self._last] -= mean
        return centred.times(centred)

    def _empty(self) -> np.ndarray:
        return np.zeros((3, *self.moves.potential.shape))

    def _of_state(self, tree: Tree, piece: int) -> np.ndarray:
        found = self._empty()
        for row in np.flatnonzero(self._numbers == piece):
            at = {name: np.ravel(each)[row % np.size(each)] for name, each in self.at.items()}
            found[LEAVE, row] = self._periodic(tree, at)[0]
        return found

    def _periodic(self, tree: Tree, at: dict[str, Any]) -> np.ndarray:
        grid = self.grid
        table = self.grid.table(tree, at)
        if grid.is_ring and grid.x in names_in(tree):
            around = grid.table(tree, at, grid.width * grid.shape[0])
            if np.abs(around - table).max() > 1e-3 * np.abs(table).max():
                raise UnsolvableError(
                    "exact needs observables that are periodic or linear on a ring"
                )
        return table

    def _energy_changes(self) -> np.ndarray:
        """(pieces, moves, states)"""
        return self.moves.potential[:, self.grid.targets] - self.moves.potential[:, None]

    def _is_driven(self) -> np.ndarray:
        """(moves, 1)"""
        flips = [self.at[driven(flip)] for flip in self.grid.flips]
        return np.array([0.0] * self.grid.hops + flips)[:, None]

    def _integrand(self, tree: Tree) -> np.ndarray:
        """A hop's heat is weighted halfway, which is Stratonovich's rule."""
        plain = self._periodic(tree, self.at | {HEAT_FLOW: 0})
        if HEAT_FLOW not in names_in(tree):
            return plain
        if degree(tree, {HEAT_FLOW: 1}) > 1:
            raise UnsolvableError("exact needs integrals that are proportional to heat_flow")
        hops = self.grid.hops
        weight = self._periodic(tree, self.at | {HEAT_FLOW: 1}) - plain
        heat = -self._energy_changes() * (1 - self._is_driven())
        heat[:, :hops] += self.moves.force_work
        heat[:, :hops] *= (weight[:, None] + weight[:, self.grid.targets[:hops]]) / 2
        heat[:, hops:] *= weight[:, None]
        return np.asarray(plain + (self.moves.rates * heat).sum(axis=1))

    def _total(self, name: str, piece: int) -> np.ndarray:
        """Up to the end of this piece."""
        potential, rates, force_work = self.moves
        is_first, is_last = self._numbers == 0, self._numbers == piece
        found = self._empty()
        if name == "heat":
            works = [self._total(each, piece) for each in ("work", FORCES_WORK, ALL_PROCESS_WORK)]
            found[LEAVE, is_last] += potential[is_last]
            found[LEAVE, is_first] -= potential[is_first]
            return np.asarray(first_law(works[0], works[1], works[2], stored=found))
        if name == "work":
            found[ENTER] = potential
            found[LEAVE] = -potential
            found[ENTER, is_first] = found[LEAVE, is_last] = 0
        if name == FORCES_WORK:
            found[DURING] = (rates[:, : self.grid.hops] * force_work).sum(axis=1)
        if name == ALL_PROCESS_WORK and self._is_driven().any():
            found[DURING] = (rates * self._energy_changes() * self._is_driven()).sum(axis=1)
        if name in self.equations.integrands:
            found[DURING] = self._integrand(self.equations.integrands[name])
        if name == self.grid.x:  # on a ring it is not wrapped
            found[LEAVE, is_first] = self.grid.table(("name", name), {TIME: 0})[0]
            found[DURING] = (rates[:, 0] - rates[:, 1]) * self.grid.width
        found[:, self._numbers > piece] = 0
        return found

    def _constant(self, tree: Tree) -> float | None:
        if all(name in self.at and np.ndim(self.at[name]) == 0 for name in names_in(tree)):
            return float(evaluate(tree, self.at))
        return None

    def _read(self, tree: Tree, piece: int) -> Quadratic:
        """Its value at the end of this piece."""
        kind, *arguments = tree
        winds = 0 < degree(tree, dict.fromkeys(self.equations.rings, 1)) < np.inf
        if not winds and not names_in(tree) & self._totals:
            return Quadratic(self._of_state(tree, piece))
        if kind == "name" and arguments[0] in self.moments:
            snapshot = arguments[0]
            return self._read(self.equations.snapshots[snapshot][0], self.moments[snapshot])
        if kind == "name":
            return Quadratic(self._total(arguments[0], piece))
        first, *rest = arguments
        if kind in ("+", "-"):
            found = self._read(first, piece)
            sign = 1 if kind == "+" else -1
            for term in rest:
                found = found.plus(self._read(term, piece).scaled(sign))
            return found
        if kind == "/" and self._constant(rest[0]):
            return self._read(first, piece).scaled(1 / float(evaluate(rest[0], self.at)))
        if kind == "^" and self._constant(rest[0]) == 2:
            return self._read(("*", first, first), piece)
        if kind != "*":
            raise UnsolvableError(f"exact needs {_LIMIT}")
        second = rest[0] if len(rest) == 1 else ("*", *rest)
        for one, other in ((first, second), (second, first)):
            if (factor := self._constant(one)) is not None:
                return self._read(other, piece).scaled(factor)
        return self._read(first, piece).times(self._read(second, piece))


def _at_edges(path_sum: np.ndarray) -> np.ndarray:
    """(pieces + 1, states): what is added between two pieces."""
    found = np.zeros((path_sum.shape[1] + 1, path_sum.shape[2]))
    found[:-1] += path_sum[ENTER]
    found[1:] += path_sum[LEAVE]
    return found


def _carried(chain: Chain, course: Course, added: np.ndarray, before: Any = 0) -> Course:
    """The mean of the sum so far in each state, times p. It obeys the master equation too."""
    return forward(chain, before + np.zeros(added.shape[1]), added * course.edges)


class Running(NamedTuple):
    """An observable's mean over the pieces so far, and the factors of its products as carried."""

    mean: float = 0
    carried: tuple[tuple[np.ndarray, np.ndarray], ...] = ()


def summed(observable: Quadratic, chain: Chain, course: Course, before: Running) -> Running:
    """With the terms of these further pieces."""
    p, linear = course.edges, observable.linear
    mean = before.mean + np.vdot(_at_edges(linear), p) + np.vdot(linear[DURING], course.integrals)
    carried = []
    for k, pair in enumerate(observable.products):
        f, g = map(_at_edges, pair)
        f_before, g_before = before.carried[k] if before.carried else (0, 0)
        f_so_far = _carried(chain, course, f, f_before).edges
        g_so_far = _carried(chain, course, g, g_before).edges
        mean += np.sum(f * g_so_far + g * f_so_far + f * g * p)
        carried.append((f_so_far[-1] + f[-1] * p[-1], g_so_far[-1] + g[-1] * p[-1]))
    return Running(float(mean), tuple(carried))


def size_of(observable: Quadratic, course: Course) -> float:
    """The size of the terms that add up to its mean. It tells what is mere rounding."""

    def size(path_sum: np.ndarray) -> float:
        at_edges = np.vdot(_at_edges(np.abs(path_sum)), course.edges)
        return float(at_edges + np.vdot(np.abs(path_sum[DURING]), course.integrals))

    return size(observable.linear) + sum(size(f) * size(g) for f, g in observable.products)


class Adjoint(NamedTuple):
    """The derivatives of a mean, each with all the others held fixed."""

    edges: np.ndarray
    integrals: np.ndarray
    rates: np.ndarray  # through the sums that products carry along; the same for the lengths
    lengths: np.ndarray
    sums: list[np.ndarray]  # for each of `Quadratic.sums`


def adjoint_of(observable: Quadratic, chain: Chain, course: Course) -> Adjoint:
    p = course.edges
    nothing = np.zeros_like(course.integrals)
    by_edges = _at_edges(observable.linear)
    by_sums = [np.array([p[:-1], p[1:], course.integrals])]
    by_rates = np.zeros_like(chain.rates)
    by_lengths = np.zeros_like(chain.lengths)
    for pair in observable.products:
        f, g = map(_at_edges, pair)
        f_so_far, g_so_far = (_carried(chain, course, each) for each in (f, g))
        sides = (f, g, f_so_far, g_so_far), (g, f, g_so_far, f_so_far)
        by_edges += f * g
        for own, other, own_so_far, other_so_far in sides:
            later = backward(chain, own_so_far, other, nothing)
            by_edges += own * later.sources
            by_rates += later.rates
            by_lengths += later.lengths
            by_own = other_so_far.edges + (other + later.sources) * p
            by_sums.append(np.array([by_own[:-1], by_own[1:], nothing]))
    return Adjoint(by_edges, observable.linear[DURING], by_rates, by_lengths, by_sums)
