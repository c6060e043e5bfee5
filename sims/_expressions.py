"""The language of equations and goals: text to a tree of declared names, and its value in NumPy.

A tree is ("number", value), ("name", name), or an operator or function with its arguments.
Nothing is ever run as Python.
"""

import difflib
import functools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

Tree = tuple[Any, ...]
MOST_CHARACTERS, MOST_DEPTH, MOST_NODES, MOST_POWER = 2000, 40, 400, 200
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_BINDING = {"+": 2, "-": 2, "*": 3, "/": 3, "^": 5, "**": 5}
_BINDING |= dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], 1)


def _erf(x: Any) -> Any:
    from scipy.special import erf  # slow to import

    return erf(x)


def _power(base: Any, exponent: Any) -> Any:
    """NumPy's is slow for whole exponents other than 2."""
    if isinstance(exponent, float) and exponent in (3, 4):
        square = base * base
        return square * (base if exponent == 3 else square)
    return np.power(base, exponent)


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: compare(a, b).astype(np.result_type(a, b, np.float32))


_OF_NUMPY = "sin cos tan asin acos atan atan2 sinh cosh tanh exp expm1 log sqrt abs sign floor"
FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _OF_NUMPY.split()}
FUNCTIONS |= {"erf": _erf, "min": np.minimum, "max": np.maximum}
_ARGUMENTS = dict.fromkeys(FUNCTIONS, 1) | {"atan2": 2, "min": 2, "max": 2}
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": lambda *terms: functools.reduce(np.add, terms),
    "*": lambda *factors: functools.reduce(np.multiply, factors),
    "-": np.subtract,
    "/": np.divide,
    "^": _power,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
}


def number(value: float) -> Tree:
    return "number", float(value)


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """Arrays broadcast. What cannot be computed is NaN or infinite, without a warning."""

    def value(tree: Tree) -> Any:
        kind, *arguments = tree
        if kind == "number":
            return arguments[0]
        if kind == "name":
            return values[arguments[0]]
        return _OPERATIONS[kind](*map(value, arguments))

    with np.errstate(all="ignore"):
        return value(tree)


def nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    if tree[0] not in ("number", "name"):
        for argument in tree[1:]:
            yield from nodes(argument)


def names_in(*trees: Tree) -> set[str]:
    return {node[1] for tree in trees for node in nodes(tree) if node[0] == "name"}


def degree(tree: Tree, degrees: Mapping[str, float]) -> float:
    """As a polynomial in the names that have `degrees`; infinite if it is none."""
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


def _extent(tree: Tree) -> tuple[int, int, float]:
    """Its nodes, its depth, and the highest power to which anything in it is raised."""
    if tree[0] in ("number", "name") or len(tree) == 1:
        return 1, 1, 1
    sizes, depths, powers = zip(*map(_extent, tree[1:]), strict=True)
    exponent = abs(tree[2][1]) if tree[0] == "^" and tree[2][0] == "number" else 1
    return 1 + sum(sizes), 1 + max(depths), max(powers) * max(exponent, 1)


class _Parser:
    def __init__(
        self,
        text: str,
        meaning: Callable[[str], Tree],
        names: Collection[str],
        calls: Mapping[str, int],
    ):
        self._text = text
        self._meaning = meaning
        self._names = names
        self._calls = _ARGUMENTS | dict(calls)
        self._tokens = [(found[0], found.start()) for found in _TOKEN.finditer(text)]
        self._tokens.append(("", len(text)))
        self._next = 0

    def _refuse(self, problem: str, token: int | None = None) -> NoReturn:
        place = self._tokens[self._next if token is None else token][1]
        excerpt = " ".join(self._text[max(place - 20, 0) : place + 20].split())
        raise ValueError(f"at character {place + 1}, in {excerpt!r}: {problem}")

    @property
    def _ahead(self) -> str:
        return self._tokens[self._next][0]

    def _take(self, token: str) -> bool:
        found = self._ahead == token
        self._next += found
        return found

    def _end(self, token: str) -> None:
        if self._ahead == token:
            self._next += bool(token)
        elif re.match(r"[\w(.]", self._ahead):
            self._refuse(f"an operator is missing before {self._ahead}; write * for a product")
        elif self._ahead in ("", ")"):
            self._refuse("the brackets do not match; add or remove one")
        else:
            hint = {",": "; write decimals with a point", "=": "; write == to compare"}
            self._refuse(f"{self._ahead} cannot stand here{hint.get(self._ahead, '; remove it')}")

    def _node(self, at: int, *tree: Any) -> Tree:
        """With numbers worked out, in floats, so that no exact arithmetic can run away."""
        if tree[0] in _OPERATIONS and all(each[0] == "number" for each in tree[1:]):
            tree = number(evaluate(tree, {}))
        if tree[0] == "number" and not math.isfinite(tree[1]):
            self._refuse("this is no finite number; mend it", at)
        if tree[0] == "/" and tree[2] == number(0):
            self._refuse("this divides by zero; mend it", at)
        size, depth, power = _extent(tree)
        if size > MOST_NODES or depth > MOST_DEPTH or power > MOST_POWER:
            limits = f"{MOST_NODES} terms, {MOST_DEPTH} levels or a power of {MOST_POWER}"
            self._refuse(f"with its definitions, it is past the limit of {limits}; simplify it", at)
        return tree

    def _call(self, name: str, at: int, depth: int) -> Tree:
        if name in self._names and name not in self._calls:
            self._refuse(f"an operator is missing after {name}; write * for a product", at)
        if name not in self._calls:
            self._refuse(f"unknown function {name}; {_suggest(name, self._calls)}", at)
        arguments = [] if self._ahead == ")" else [self._expression(0, depth)]
        while self._take(","):
            arguments.append(self._expression(0, depth))
        self._end(")")
        if len(arguments) != self._calls[name]:
            self._refuse(f"{name} takes {self._calls[name]} in its brackets; give so many", at)
        return self._node(at, name, *arguments)

    def _operand(self, depth: int) -> Tree:
        at, token = self._next, self._ahead
        if not re.match(r"[-+(]|[^\W\d]", token) and not re.fullmatch(_NUMBER, token):
            self._refuse("a number, a name or a bracket is missing; add one")
        self._next += 1
        if token in "+-":
            operand = self._expression(4, depth)
            return operand if token == "+" else self._node(at, "*", number(-1), operand)
        if token == "(":
            inner = self._expression(0, depth)
            self._end(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            return self._node(at, *number(float(token)))
        if self._take("("):
            return self._call(token, at, depth)
        if token in self._names:
            return self._meaning(token)
        if token != "pi":
            self._refuse(f"unknown name {token}; {_suggest(token, self._names)}", at)
        return number(math.pi)

    def _expression(self, binding: int, depth: int) -> Tree:
        if depth > MOST_DEPTH:
            self._refuse(f"it is nested past the limit of {MOST_DEPTH} levels; simplify it")
        left, compared = self._operand(depth + 1), False
        while _BINDING.get(operator := self._ahead, 0) > binding:
            at, strength = self._next, _BINDING[operator]
            if compared and strength == 1:
                self._refuse("comparisons cannot be chained; write (a < b) * (b < c)")
            self._next, compared = at + 1, strength == 1
            right = self._expression(3 if strength == 5 else strength, depth + 1)
            if operator == "!=":
                left = self._node(at, "-", number(1), self._node(at, "==", left, right))
            elif operator[0] == ">":
                left = self._node(at, operator.replace(">", "<"), right, left)
            elif operator == "+" == left[0]:  # a long sum is not deep
                left = self._node(at, *left, right)
            else:
                left = self._node(at, operator.replace("**", "^"), left, right)
        return left

    def whole(self) -> Tree:
        tree = self._expression(0, 0)
        self._end("")
        return tree


def _suggest(name: str, known: Collection[str]) -> str:
    by_lower = {each.lower(): each for each in known}
    if nearest := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"did you mean {by_lower[nearest[0]]}?"
    return f"use one of: {', '.join(sorted(known)) or '(none)'}"


def parse(
    text: str | float,
    names: Collection[str],
    calls: Mapping[str, int] = {},
    meaning: Callable[[str], Tree] = lambda name: ("name", name),
) -> Tree:
    """`calls` are further functions, with their numbers of arguments. Raises ValueError."""
    if not isinstance(text, str):
        return number(text)
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"is longer than the limit of {MOST_CHARACTERS} characters; shorten it")
    text = text.translate({ord("−"): "-", ord("–"): "-", ord("×"): "*", ord("·"): "*"})
    text = text.replace("²", "^2").replace("³", "^3")
    return _Parser(text, meaning, names, calls).whole()
