"""From text to a tree of declared names. Nothing is ever run as Python."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Annotated, Any, NoReturn

from pydantic import BeforeValidator

from sims._expressions.trees import FUNCTIONS, OPERATIONS, Tree, evaluate, names_in, number

Counts = int | tuple[int, ...]  # of the arguments that a function may take
MOST_CHARACTERS, MOST_DEPTH, MOST_NODES, MOST_POWER = 2000, 40, 400, 200
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_BINDING = {"+": 2, "-": 2, "*": 3, "/": 3, "^": 5, "**": 5}
_BINDING |= dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], 1)
_LOGARITHMS = {"ln": math.e, "log10": 10, "log2": 2}  # with their bases
_ARGUMENTS = dict.fromkeys([*FUNCTIONS, *_LOGARITHMS], 1) | {"atan2": 2, "min": 2, "max": 2}
_OTHER_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_OTHER_NAMES |= {"sine": "sin", "cosine": "cos", "sgn": "sign", "fabs": "abs"}
_PASTED = dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∙∗", "*") | dict.fromkeys("÷∕", "/")
_PASTED |= {"≤": "<=", "≥": ">=", "≠": "!=", "√(": "sqrt("}
# A date, a range, or a power of ten whose exponent has come down: 2026-12-25, 10-3, 2*10-3.
_NO_DIFFERENCE = re.compile(rf"-?\d+( ?-\d+)+|-?{_NUMBER} ?\* ?10-\d+")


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
        calls: Mapping[str, Counts],
        unlisted: Collection[str],
    ):
        self._text = text
        self._meaning = meaning
        self._listed = names
        self._names = {*names, *unlisted}
        self._spelt = {_canonical(name): name for name in (*unlisted, *names)}
        self._calls: Mapping[str, Counts] = {**_ARGUMENTS, **calls}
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
        """A node whose numbers are worked out, in floats, so that no exact arithmetic can run
        away."""
        if tree[0] in OPERATIONS and all(each[0] == "number" for each in tree[1:]):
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
            self._refuse(f"unknown function {name}; {_function_hint(name, self._calls)}", at)
        arguments = [] if self._ahead == ")" else [self._expression(0, depth)]
        while self._take(","):
            arguments.append(self._expression(0, depth))
        self._end(")")
        taken = self._calls[name]
        counts = taken if isinstance(taken, tuple) else (taken,)
        if len(arguments) not in counts:
            words = " or ".join(map(str, counts))
            self._refuse(f"{name} takes {words} in its brackets; give so many", at)
        if name in _LOGARITHMS:
            natural = self._node(at, "log", *arguments)
            return self._node(at, "/", natural, number(math.log(_LOGARITHMS[name])))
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
        if _canonical(token) in self._spelt:
            return self._meaning(self._spelt[_canonical(token)])
        if token not in ("pi", "π"):
            self._refuse(f"unknown name {token}; {_name_hint(token, self._listed)}", at)
        return number(math.pi)

    def _expression(self, binding: int, depth: int) -> Tree:
        if depth > MOST_DEPTH:
            self._refuse(f"it is nested past the limit of {MOST_DEPTH} levels; simplify it")
        left = self._operand(depth + 1)
        compared = False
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


def _canonical(name: str) -> str:
    """Keyboards have two of some letters, such as µ and μ."""
    return unicodedata.normalize("NFKC", name)


def _function_hint(name: str, known: Collection[str]) -> str:
    """A function with a similar name, such as tan for tanh, is other physics."""
    meant = _OTHER_NAMES.get(name.lower(), name.lower())
    return f"did you mean {meant}?" if meant in known else f"use one of: {', '.join(sorted(known))}"


def _name_hint(name: str, known: Collection[str]) -> str:
    """Only a slip in a long name gets a guess: x2 is not x, and t is not T."""
    if name.endswith("_dot") and name.removesuffix("_dot") in known:
        return "only a coordinate with a mass has a velocity"
    if name == "e":
        return "write exp(...) for a power of Euler's number"
    long = {each.lower(): each for each in known if len(each) > 2}
    for nearest in difflib.get_close_matches(name.lower(), long, n=1, cutoff=0.74):
        if len(name) > 2 and name.lower().count(nearest) == (name.lower() == nearest):
            return f"did you mean {long[nearest]}?"
    return f"declare it, or use one of: {', '.join(sorted(known)) or '(none)'}"


def plain_text(text: str) -> str:
    """The text with a keyboard's signs in place of those that were pasted from a paper."""
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: f"^{_canonical(raised[0])} ", text)
    for pasted, typed in _PASTED.items():
        text = text.replace(pasted, typed)
    return text


def _require_no_dashes(text: str) -> None:
    if len(text) <= MOST_CHARACTERS and _NO_DIFFERENCE.fullmatch(plain_text(text).strip()):
        fix = "write a power of ten as 1e-3, or a difference as 10 - 3"
        raise ValueError(f"{text.strip()[:40]} looks like a date, a range or an exponent; {fix}")


def parse(
    text: str | float,
    names: Collection[str],
    calls: Mapping[str, Counts] = {},
    meaning: Callable[[str], Tree] = lambda name: ("name", name),
    unlisted: Collection[str] = (),
) -> Tree:
    """`calls` are further functions. `unlisted` are names that no hint lists. Raises ValueError."""
    if not isinstance(text, str):
        return number(text)
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"is longer than the limit of {MOST_CHARACTERS} characters; shorten it")
    _require_no_dashes(text)
    return _Parser(plain_text(text), meaning, names, calls, unlisted).whole()


def order_of_definitions(unexpanded: dict[str, Tree], section: str) -> list[str]:
    """Each comes after those that it uses. Raises ValueError."""
    waiting = {name: names_in(unexpanded[name]) & unexpanded.keys() for name in sorted(unexpanded)}
    order: list[str] = []
    while ready := [name for name, needs in waiting.items() if needs <= {*order}]:
        order += ready
        waiting = {name: needs for name, needs in waiting.items() if name not in ready}
    if waiting:
        raise ValueError(f"{section}.{min(waiting)}: depends on itself; write it out")
    return order


def worked_out(given: Any) -> Any:
    """The value of a text such as 2*pi. Anything else is left for pydantic to judge."""
    if isinstance(given, str):
        _require_no_dashes(given)
        with suppress(ValueError):
            return parse(given, ())[1]
    return given


WORKED_OUT = BeforeValidator(worked_out, json_schema_input_type=float | str)
Number = Annotated[float, WORKED_OUT]
