"""Sums of exponentials, rewritten so that neither they nor their derivatives overflow.

A Fermi function or log(exp(a) + exp(b)) is harmless, but its parts are not. So under a logarithm
and in a denominator, the largest exponent m is taken out, as in the log-sum-exp trick. The value
does not depend on m, so derivatives may treat m as a constant.
"""

import functools
from collections.abc import Collection

from sims._expressions import Tree, names_in, number, rewritten

LARGEST_SPLIT_POWER = 12  # (σ/r)¹² needs no square root once it is taken apart
_ZERO = number(0)


def _times_exp(tree: Tree, exponent: Tree) -> Tree:
    return "*", tree, ("exp", exponent)


def _split(tree: Tree, variables: Collection[str]) -> tuple[Tree, Tree]:
    """(rest, m) with tree = rest × exp(m), where the rest has no large exponential."""
    kind, *arguments = tree
    if kind in ("exp", "cosh", "sinh") and names_in(tree) & {*variables}:
        u = without_overflow(arguments[0], variables)
        if kind == "exp":
            return ("exp", ("-", u, ("frozen", u))), ("frozen", u)
        m = "frozen", ("abs", u)
        rising, falling = ("exp", ("-", u, m)), ("exp", ("-", ("-", _ZERO, u), m))
        return ("/", ("+" if kind == "cosh" else "-", rising, falling), number(2)), m
    if kind == "^" and arguments[1][0] == "number":
        rest, m = _split(arguments[0], variables)
        return ("^", rest, arguments[1]), _ZERO if m == _ZERO else ("*", arguments[1], m)
    if kind not in ("+", "-", "*", "/"):
        return without_overflow(tree, variables), _ZERO
    rests, exponents = zip(*(_split(each, variables) for each in arguments), strict=True)
    if set(exponents) == {_ZERO}:
        return (kind, *rests), _ZERO
    if kind in ("*", "/"):
        return (kind, *rests), ("+" if kind == "*" else "-", *exponents)
    largest = "frozen", functools.reduce(lambda a, b: ("max", a, b), exponents)
    terms = [_times_exp(r, ("-", m, largest)) for r, m in zip(rests, exponents, strict=True)]
    return (kind, *terms), largest


def without_overflow(tree: Tree, variables: Collection[str]) -> Tree:
    def safe(node: Tree) -> Tree | None:
        is_reciprocal = node[0] == "^" and node[2][0] == "number" and node[2][1] < 0
        if node[0] not in ("log", "/") and not is_reciprocal:
            return None
        rest, m = _split(node[2] if node[0] == "/" else node[1], variables)
        if m == _ZERO:
            return None
        return ("+", ("log", rest), m) if node[0] == "log" else _times_exp(*_split(node, variables))

    return rewritten(tree, safe)
