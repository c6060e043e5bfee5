"""From expressions to lines of code on lanes, with each piece computed as seldom as it can be.

This is the compilers' elimination of common subexpressions, with invariants moved out of loops
(Aho, Lam, Sethi and Ullman, Compilers, 2006, chapter 9). There are three places for a piece. In

    x + h (λ cos θ − κ x)

h λ and 1 − h κ depend only on parameters, controls and the step. They are *coefficients*, which
NumPy works out for each slice in float64. No control reaches the heading θ, so cos θ is *common* to
all protocols, and is computed once for each step. What is left is each protocol's *own*:

    v1 = load(feed, turn, 0)        # cos θ
    v2 = c0 * v1 + c1 * v0

No name of the user's gets into the code.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

import sympy

from sims._equations.language.patterns import stand_ins
from sims._equations.language.spec import Equations
from sims._equations.symbolic.symbols import Expr, call, is_constant, real
from sims._expressions import COMPARISONS

# What an expression depends on, as bits: controls, common variables and own ones.
_CONTROLS, _COMMON, _OWN = 1, 2, 4
_PARTIAL_FUNCTIONS = "log", "power", "exp", "asin", "acos"  # not finite for some arguments
_ON_LANES = {"abs": "absolute", "min": "minimum", "max": "maximum", "whole": "", "frozen": ""}
_ON_LANES |= {"cell": "floor"}
_ON_LANES |= {"<": "less", "<=": "less_or_equal", "==": "equal"}


def _operation(expr: Expr) -> str:
    return getattr(expr, "operation", "")


def _may_be_undefined(expr: Expr) -> bool:
    for part in sympy.preorder_traversal(expr):
        is_root_or_quotient = part.is_Pow and not (part.exp.is_Integer and part.exp > 0)
        if is_root_or_quotient or _operation(part) in _PARTIAL_FUNCTIONS:
            return True
    return False


def _collected(form: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """Pieces with the same coefficient are added up first, which saves multiplications."""
    groups: dict[Expr, list[Expr]] = {}
    for piece, coefficient in form.items():
        groups.setdefault(coefficient, []).append(piece)
    plain = dict.fromkeys(groups.pop(sympy.S.One, []), sympy.S.One)
    return plain | {
        call("whole", sympy.Add(*pieces)) if pieces[1:] else pieces[0]: coefficient
        for coefficient, pieces in groups.items()
    }


@dataclass
class Section:
    """The body of one loop."""

    lines: list[str] = field(default_factory=list)
    coefficients: list[int] = field(default_factory=list)  # those that the lines read


class Program:
    """Ask `value` for each expression, and then take the lines of `own` and `common`."""

    def __init__(
        self,
        coefficients: list[Expr],
        controls: Iterable[Expr],
        own: dict[Expr, str],
        common: dict[Expr, str] | None = None,
        patterns: dict[Expr, str] | None = None,
    ) -> None:
        """`own` and `common` give the code that loads each variable, and `patterns` says where the
        nodes of each are. `coefficients` grows."""
        self._patterns = patterns or {}
        self._coefficients = coefficients
        self._loads = own | (common or {})
        self._kinds = dict.fromkeys(controls, _CONTROLS) | dict.fromkeys(own, _OWN)
        self._kinds |= dict.fromkeys(common or (), _COMMON)
        self._names: dict[tuple[Expr, bool], str] = {}
        self.own = Section()
        self.common = Section()
        self.handed_over: list[str] = []  # from the common lines to the own ones
        self._depends = cache(self._find_dependence)

    def _find_dependence(self, expr: Expr) -> int:
        found = self._kinds.get(expr, 0)
        for argument in expr.args:
            found |= self._depends(argument)
        return found

    def _is_coefficient(self, expr: Expr) -> bool:
        return not self._depends(expr) & (_COMMON | _OWN)

    def _linear_form(self, expr: Expr) -> dict[Expr, Expr]:
        """The expression as Σ coefficient × piece, where no piece holds a coefficient's factor."""
        if self._is_coefficient(expr):
            return {sympy.S.One: expr}
        if expr.is_Add:
            form: dict[Expr, Expr] = {}
            for term in expr.args:
                for piece, coefficient in self._linear_form(term).items():
                    form[piece] = form.get(piece, 0) + coefficient
            return form
        if not expr.is_Mul:
            return {expr: sympy.S.One}
        steady = sympy.Mul(*filter(self._is_coefficient, expr.args))
        varying = [each for each in expr.args if not self._is_coefficient(each)]
        inner = self._linear_form(varying[0]) if len(varying) == 1 else {sympy.Mul(*varying): 1}
        return {piece: steady * coefficient for piece, coefficient in inner.items()}

    def _power(self, base: Expr, exponent: Expr, common: bool) -> str:
        """Whole and half powers by repeated squaring, which is far cheaper than `power`."""

        def value(power: Expr) -> str:
            raised = base if power == 1 else sympy.Pow(base, power, evaluate=False)
            return self.value(raised, common)

        if not (2 * exponent).is_Integer:
            return f"power({value(1)}, {real(exponent)!r})"
        if exponent == -1:
            return f"1 / {value(1)}"
        if abs(exponent) == sympy.S.Half:
            return f"sqrt({value(2 * exponent)})"
        half = int(exponent / 2) if exponent.is_Integer else int(exponent)
        return f"{value(half)} * {value(exponent - half)}"

    def _product(self, expr: Expr, common: bool) -> str:
        """A comparison that fails makes it 0, even where another factor is not a number."""
        code = " * ".join(self.value(each, common) for each in expr.args)
        if _may_be_undefined(expr):
            for factor in filter(lambda each: _operation(each) in COMPARISONS, expr.args):
                code = f"if_less(0, {self.value(factor, common)}, {code}, 0)"
        return code

    def _code(self, expr: Expr, common: bool) -> str:
        if expr in self._loads:
            return self._loads[expr]
        if _operation(expr) == "node":
            return f"gather({self._patterns[expr.args[0]]}, {self.value(expr.args[2], common)})"
        if _operation(expr) == "spline":
            key, order = map(int, expr.args[:2])
            return f"cubic(SPLINE_{key}_{order}, {self.value(expr.args[2], common)})"
        if expr.is_Pow:
            return self._power(expr.base, expr.exp, common)
        if not (expr.is_Add or expr.is_Mul):
            arguments = ", ".join(self.value(each, common) for each in expr.args)
            return f"{_ON_LANES.get(expr.operation, expr.operation)}({arguments})"
        form = _collected(self._linear_form(expr))
        if form == {expr: 1}:
            return self._product(expr, common)
        terms = [[each for each in term if each != 1] or [sympy.S.One] for term in form.items()]
        terms.sort(key=lambda term: (self._depends(term[0]), len(term)))  # constants come first
        return " + ".join(" * ".join(self.value(each, common) for each in term) for term in terms)

    def value(self, expr: Expr, common: bool = False) -> str:
        """The name under which the own lines, or the common ones, have this expression."""
        expr = sympy.sympify(expr, strict=True)
        if is_constant(expr):
            return f"({real(expr)!r})"
        if (expr, common) in self._names:
            return self._names[expr, common]
        section = self.common if common else self.own
        if self._is_coefficient(expr):
            if expr not in self._coefficients:
                self._coefficients.append(expr)
            number = self._coefficients.index(expr)
            section.coefficients.append(number)
            name = f"c{number}"
        else:
            if self._depends(expr) == _COMMON and not common:
                self.handed_over.append(self.value(expr, True))
                code = f"load(feed, turn, {len(self.handed_over) - 1})"
            else:
                code = self._code(expr, common)
            name = f"v{len(self._names)}"
            section.lines.append(f"{name} = {code}")
        self._names[expr, common] = name
        return name


def places_of_patterns(equations: Equations, table: str, end: str) -> dict[Expr, str]:
    """`table` is the code for an array and its row, whose nodes come just before the field
    `end`."""
    places, left = {}, 2 * equations.node_count
    for prefix in ("", "#before "):
        for pattern in equations.patterns:
            count = math.prod(pattern.shape)
            places[sympy.Symbol(prefix + stand_ins(pattern)[0])] = (
                f"{table}, {end} - {left}, {count}"
            )
            left -= count
    return places
