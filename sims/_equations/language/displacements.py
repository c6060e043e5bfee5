"""In a box, x lies between 0 and the side, but x − at(x, 0) is the true displacement.

The two are told apart by trial: a part of an expression that compares positions at two times, and
that does not change when all of them move by a side, gets positions that are never wrapped.
"""

import numpy as np

from sims._equations.language.spec import unwrapped
from sims._expressions import Tree, evaluate, names_in, nodes, rewritten

_SAMPLES = 200


def _with_times_apart(tree: Tree, axes: set[str]) -> Tree:
    """A position at an earlier time gets a name of its own, which begins with that of its axis."""

    def earlier(node: Tree) -> Tree | None:
        if node[0] == "integral":
            return "name", repr(node)
        if node[0] != "at":
            return None
        renamed = {("name", x): ("name", f"{x} {node[2]}") for x in axes}
        return rewritten(node[1], lambda inner: renamed.get(inner) or earlier(inner))

    return rewritten(tree, earlier)


def _is_displacement(tree: Tree, box: dict[str, float], parameters: dict[str, float]) -> bool:
    flat = _with_times_apart(tree, set(box))
    axis_of = {name: name.split()[0] for name in names_in(flat) if name.split()[0] in box}
    if len(axis_of) == len(set(axis_of.values())):
        return False
    rng = np.random.default_rng(0)
    here = {name: rng.random(_SAMPLES) for name in sorted(names_in(flat))}
    here |= {name: here[name] * box[axis] for name, axis in axis_of.items()}
    value = evaluate(flat, here | parameters)
    for sides in (-1, 1):
        moved = {name: here[name] + sides * box[axis] for name, axis in axis_of.items()}
        there = evaluate(flat, here | moved | parameters)
        if not np.allclose(there, value, rtol=1e-6, atol=0, equal_nan=True):
            return False
    return True


def with_true_displacements(
    tree: Tree, box: dict[str, float], parameters: dict[str, float]
) -> Tree:
    followed = {("name", x): ("name", unwrapped(x)) for x in box}

    def follow(node: Tree) -> Tree | None:
        return node if node[0] == "integral" else followed.get(node)

    def displacement(node: Tree) -> Tree | None:
        if any(inner[0] == "at" for inner in nodes(node)):
            return rewritten(node, follow) if _is_displacement(node, box, parameters) else None
        return node

    return rewritten(tree, displacement)
