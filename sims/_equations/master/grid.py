"""The states of a master equation: the cells of one coordinate, times the signs of the flips.

Hops between cells follow Scharfetter and Gummel (1969), which keeps Boltzmann's weights exactly.
With the rise z = (ΔU − force Δx) / T across a face, the rate is T / (friction Δx²) × z / (e^z − 1).
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sims._equations.language.spec import Equations
from sims._expressions import Tree, evaluate, names_in, number, rewritten

_WIDEST_BAND = 16  # beyond it, iterating is cheaper than factoring
_BEFORE, _AFTER = "#cell begins", "#cell ends"


class Moves(NamedTuple):
    """Arrays are (pieces, moves, states): the hops to the right and the left, and then flips."""

    potential: np.ndarray  # (pieces, states)
    rates: np.ndarray
    force_work: np.ndarray  # (pieces, hops, states)


def _softened(tree: Tree, x: str) -> Tree:
    """A step becomes the share of the cell that lies beyond it, so that it can move smoothly."""

    def share(argument: Tree) -> Tree:
        begins, ends = (
            rewritten(argument, {("name", x): ("name", side)}.get) for side in (_BEFORE, _AFTER)
        )
        across = "+", ("abs", ("-", ends, begins)), number(1e-300)
        ramp = "+", number(0.5), ("/", argument, across)
        return "min", ("max", ramp, number(0)), number(1)

    def rule(node: Tree) -> Tree | None:
        if node[0] in ("<", "<=") and x in names_in(node):
            return share(("-", node[2], node[1]))
        if node[0] == "sign" and x in names_in(node):
            return "-", ("*", number(2), share(node[1])), number(1)
        return None

    return rewritten(tree, rule)


class Grid:
    """Each variable has an axis of its own, so that a term is computed only for those it holds."""

    def __init__(self, equations: Equations, low: float, high: float, cells: int) -> None:
        self.equations, self.flips = equations, [*equations.processes]
        self.x = next(iter(equations.coordinates), None)
        self.low, self.high, self.width = low, high, (high - low) / cells
        self.is_ring = bool(equations.rings)
        self.shape = (cells, *[2] * len(self.flips))
        # A ring is folded flat, as 0, last, 1, …, so that neighbours stay near each other.
        order = np.arange(cells)
        if self.is_ring:
            order = np.where(order % 2, cells - 1 - order // 2, order // 2)
        self.centres = low + self.width * (order + 0.5)
        places = np.argsort(order)
        states = np.arange(np.prod(self.shape)).reshape(self.shape)
        targets = []
        for way in (1, -1) if self.x else ():
            beside = (order + way) % cells if self.is_ring else np.clip(order + way, 0, cells - 1)
            targets.append(states[places[beside]])
        self.hops = len(targets)
        targets += [np.flip(states, axis) for axis in range(1, len(self.shape))]
        self.targets = np.array([each.ravel() for each in targets])
        self.size = states.size
        self._trees: dict[Tree, Tree] = {}

    @cached_property
    def reach(self) -> int:
        reach = int(np.abs(self.targets - np.arange(self.size)).max())
        return reach if self.x or reach <= _WIDEST_BAND else 0

    def table(self, tree: Tree, at: dict[str, Any], shift: float = 0) -> np.ndarray:
        """(pieces, states), for names that are numbers or arrays (pieces,). x is `shift` on."""
        pieces = max(np.size(each) for each in at.values())
        names = {name: np.reshape(each, (-1, *[1] * len(self.shape))) for name, each in at.items()}
        x, *signs = np.ix_(self.centres + shift, *[np.array([1.0, -1.0])] * len(self.flips))
        names |= zip(self.flips, signs, strict=True)
        softened = tree
        if self.x:
            names |= {self.x: x, _BEFORE: x - self.width / 2, _AFTER: x + self.width / 2}
            softened = self._trees.get(tree) or self._trees.setdefault(
                tree, _softened(tree, self.x)
            )
        values = evaluate(softened, names)
        if softened != tree and np.isnan(values).any():  # as in (x > 0) * sqrt(x)
            values = np.where(np.isnan(values), evaluate(tree, names), values)
        return np.broadcast_to(values, (pieces, *self.shape)).reshape(pieces, -1)

    def faces(self, at: dict[str, Any], potential: np.ndarray) -> tuple[np.ndarray, ...]:
        """At each state's right face: the rise, the force's work and the mobility."""
        entry = self.equations.coordinates[str(self.x)]
        half = self.width / 2
        push = self.table(entry["force"], at, half) * self.width
        climb = potential[:, self.targets[0]] - potential - push
        rise = climb / self.table(entry["temperature"], at, half)
        return rise, push, self.table(("/", number(1), entry["friction"]), at, half)

    def temperatures(self, at: dict[str, Any]) -> np.ndarray:
        return self.table(self.equations.coordinates[str(self.x)]["temperature"], at)

    @np.errstate(all="ignore")
    def moves(self, at: dict[str, Any]) -> Moves:
        potential = self.table(self.equations.potential, at)
        rates = np.empty((len(potential), *self.targets.shape))
        force_work = np.empty((len(potential), self.hops, self.size))
        if self.x:
            rise, push, mobility = self.faces(at, potential)
            steepness = np.abs(rise) + 1e-300
            left = self.targets[1]
            uphill = steepness / np.expm1(steepness)
            scale = self.temperatures(at) / self.width**2
            rates[:, 0] = scale * mobility * (uphill + np.maximum(-rise, 0))
            rates[:, 1] = scale * (mobility * (uphill + np.maximum(rise, 0)))[:, left]
            force_work[:, 0], force_work[:, 1] = push, -push[:, left]
            for hop, closed in enumerate(self.targets[:2] == np.arange(self.size)):
                rates[:, hop, closed] = force_work[:, hop, closed] = 0
        for move, entry in enumerate(self.equations.processes.values(), self.hops):
            rates[:, move] = self.table(entry["flip_rate"], at)
        rates[rates < 0] = np.nan
        return Moves(potential, rates, force_work)
