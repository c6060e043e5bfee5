"""A control with a grid, as a function that is linear between its nodes."""

import itertools
import math

from sims._expressions import Tree, number
from sims._model import Pattern


def stand_ins(pattern: Pattern) -> tuple[str, str]:
    """Its two names in trees."""
    return f"#even {pattern.name}", f"#odd {pattern.name}"


def _corners(place: Tree, nodes: int, is_periodic: bool) -> list[tuple[Tree, Tree]]:
    """The nodes on both sides of a place, each with its weight. The place counts nodes."""
    if is_periodic:
        place = "-", place, ("*", number(nodes), ("cell", ("/", place, number(nodes))))
    else:
        place = "min", ("max", place, number(0)), number(nodes - 1)
    below = "min", ("cell", place), number(nodes - (1 if is_periodic else 2))
    above: Tree = "+", below, number(1)
    if is_periodic:
        wraps = "cell", ("/", ("+", above, number(0.5)), number(nodes))
        above = "-", above, ("*", number(nodes), wraps)
    share = "-", place, below
    return [(below, ("-", number(1), share)), (above, share)]


def value_of(pattern: Pattern, arguments: list[Tree], periods: list[Tree | None]) -> Tree:
    """Without `over`, the nodes span each argument's period, from 0. With it they include both
    ends, beyond which the pattern stays level."""
    axes = []
    for k, (argument, nodes) in enumerate(zip(arguments, pattern.shape, strict=True)):
        if pattern.over:
            low, high = pattern.over[k]
            place = "*", ("-", argument, number(low)), number((nodes - 1) / (high - low))
        elif period := periods[k]:
            place = "*", argument, ("/", number(nodes), period)
        else:
            fix = f"give protocol.controls.{pattern.name}.over: [[low, high], ...]"
            raise ValueError(f"argument {k + 1} of {pattern.name} is in no box or ring; {fix}")
        axes.append(_corners(place, nodes, not pattern.over))
    strides = [number(math.prod(pattern.shape[k + 1 :])) for k in range(len(axes))]
    names = [("name", name) for name in stand_ins(pattern)]
    terms: list[Tree] = []
    for corner in itertools.product(*axes):
        index = (
            "+",
            *(("*", stride, node) for stride, (node, _) in zip(strides, corner, strict=True)),
        )
        terms.append(("*", ("node", *names, index), *(weight for _, weight in corner)))
    return "+", *terms
