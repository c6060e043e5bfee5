"""An expression as a tree, and its value in NumPy.

A tree is ("number", value), ("name", name), or an operator or function with its arguments.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sims._expressions.patterns import at_node
from sims._expressions.splines import on_spline

Tree = tuple[Any, ...]
COMPARISONS = ("<", "<=", "==")


def _of_scipy(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special  # slow to import

        return getattr(special, name)(x)

    return function


def _power(base: Any, exponent: Any) -> Any:
    """NumPy's is slow for whole exponents other than 2."""
    if isinstance(exponent, float) and exponent in (3, 4):
        square = base * base
        return square * (base if exponent == 3 else square)
    return np.power(base, exponent)


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: compare(a, b).astype(np.result_type(a, b, np.float32))


def _over_particles(reduce: Callable[..., Any]) -> Callable[[Any], Any]:
    """A crowd's particles are the last axis."""
    return lambda values: reduce(values, axis=-1, keepdims=True) if np.ndim(values) else values


_OF_NUMPY = "sin cos tan asin acos atan atan2 sinh cosh tanh exp expm1 log sqrt abs sign floor"
FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _OF_NUMPY.split()}
FUNCTIONS |= {
    "erf": _of_scipy("erf"),
    "erfc": _of_scipy("erfc"),
    "min": np.minimum,
    "max": np.maximum,
}
OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": lambda *terms: functools.reduce(np.add, terms),
    "*": lambda *factors: functools.reduce(np.multiply, factors),
    "-": np.subtract,
    "/": np.divide,
    "^": _power,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
    "node": at_node,
    "spline": on_spline,
    "cell": np.floor,  # of a pattern, which does not jump where this does
    "mean": _over_particles(np.mean),
    "highest": _over_particles(np.max),
}


def number(value: float) -> Tree:
    return "number", float(value)


def _product_with_zeros(*factors: Any) -> Any:
    has_zero = functools.reduce(np.logical_or, [np.equal(factor, 0) for factor in factors])
    return np.where(has_zero, 0.0, functools.reduce(np.multiply, factors))


def _value(tree: Tree, values: Mapping[str, Any], operations: Mapping[str, Any]) -> Any:
    kind, *arguments = tree
    if kind == "number":
        return arguments[0]
    if kind == "name":
        return values[arguments[0]]
    return operations[kind](*(_value(each, values, operations) for each in arguments))


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """Arrays broadcast. What cannot be computed is NaN or infinite, without a warning."""
    if tree[0] in ("number", "name"):
        return _value(tree, values, OPERATIONS)
    with np.errstate(all="ignore"):
        found = _value(tree, values, OPERATIONS)
        if np.isnan(found).any() and any(node[0] in COMPARISONS for node in nodes(tree)):
            # (x > 0) * log(x) means 0 where x is negative.
            return _value(tree, values, OPERATIONS | {"*": _product_with_zeros})
        return found


def rewritten(tree: Tree, rule: Callable[[Tree], Tree | None]) -> Tree:
    """Replaces the outermost nodes for which `rule` gives a tree."""
    if (replacement := rule(tree)) is not None:
        return replacement
    if tree[0] in ("number", "name"):
        return tree
    return tree[0], *(rewritten(argument, rule) for argument in tree[1:])


def nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    if tree[0] not in ("number", "name"):
        for argument in tree[1:]:
            yield from nodes(argument)


def names_in(*trees: Tree) -> set[str]:
    return {node[1] for tree in trees for node in nodes(tree) if node[0] == "name"}


def degree(tree: Tree, degrees: Mapping[str, float]) -> float:
    """The degree as a polynomial in the names that have `degrees`; infinite if it is none."""
    kind, *arguments = tree
    if kind in ("number", "name"):
        return degrees.get(arguments[0], 0) if kind == "name" else 0
    found = [degree(each, degrees) for each in arguments]
    if kind in ("+", "-") or not any(found):
        return max(found)
    if kind == "*" or (kind == "/" and not found[1]):
        return sum(found)
    if kind == "^" and arguments[1][0] == "number" and arguments[1][1] % 1 == 0 <= arguments[1][1]:
        return found[0] * arguments[1][1] if arguments[1][1] else 0
    return math.inf
