"""From expressions to lines of code on lanes, each piece computed as seldom as it can be.

What depends only on parameters, controls and the step is a *coefficient*, which NumPy works out for
each slice in float64. What depends on no control at all is *common* to the protocols. The rest is
each protocol's *own*. No name of the user's gets into the code.
"""

from collections.abc import Iterable
from functools import cache

import sympy

from sims._equations.symbols import Expr, call, is_constant, real
from sims._expressions import COMPARISONS

_STEERED, _COMMON, _OWN = 1, 2, 4  # what an expression depends on
_ON_LANES = {"abs": "absolute", "min": "minimum", "max": "maximum", "whole": "", "frozen": ""}
_ON_LANES |= {"<": "less", "<=": "less_or_equal", "==": "equal"}


def _operation(expr: Expr) -> str:
    return getattr(expr, "operation", "")


def _may_be_undefined(expr: Expr) -> bool:
    return any(
        (each.is_Pow and not (each.exp.is_Integer and each.exp > 0))
        or _operation(each) in ("log", "power", "exp", "asin", "acos")
        for each in sympy.preorder_traversal(expr)
    )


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


class Program:
    def __init__(
        self,
        coefficients: list[Expr],
        controls: Iterable[Expr],
        own: dict[Expr, str],
        common: dict[Expr, str] | None = None,
    ) -> None:
        """`own` and `common` give the code that loads each variable. `coefficients` grows."""
        self._coefficients, self._loads = coefficients, own | (common or {})
        self._kinds = dict.fromkeys(controls, _STEERED) | dict.fromkeys(own, _OWN)
        self._kinds |= dict.fromkeys(common or (), _COMMON)
        self._names: dict[tuple[Expr, bool], str] = {}
        self.lines: dict[bool, list[str]] = {False: [], True: []}  # own, and common
        self.used: dict[bool, list[int]] = {False: [], True: []}  # the coefficients of each
        self.handed_over: list[str] = []  # from the common lines to the own ones
        self._depends = cache(self._find_dependence)

    def _find_dependence(self, expr: Expr) -> int:
        found = self._kinds.get(expr, 0)
        for argument in expr.args:
            found |= self._depends(argument)
        return found

    def _linear_form(self, expr: Expr) -> dict[Expr, Expr]:
        """The coefficient of each piece that varies, and of 1."""
        if self._depends(expr) <= _STEERED:
            return {sympy.S.One: expr}
        if expr.is_Add:
            form: dict[Expr, Expr] = {}
            for term in expr.args:
                for piece, coefficient in self._linear_form(term).items():
                    form[piece] = form.get(piece, 0) + coefficient
            return form
        if not expr.is_Mul:
            return {expr: sympy.S.One}
        steady = sympy.Mul(*(each for each in expr.args if self._depends(each) <= _STEERED))
        varying = [each for each in expr.args if self._depends(each) > _STEERED]
        inner = self._linear_form(varying[0]) if len(varying) == 1 else {sympy.Mul(*varying): 1}
        return {piece: steady * coefficient for piece, coefficient in inner.items()}

    def _power(self, base: Expr, exponent: Expr, common: bool) -> str:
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
        if self._depends(expr) <= _STEERED:
            if expr not in self._coefficients:
                self._coefficients.append(expr)
            self.used[common].append(self._coefficients.index(expr))
            name = f"c{self.used[common][-1]}"
        else:
            if self._depends(expr) == _COMMON and not common:
                self.handed_over.append(self.value(expr, True))
                code = f"load(feed, turn, {len(self.handed_over) - 1})"
            else:
                code = self._code(expr, common)
            name = f"v{len(self._names)}"
            self.lines[common].append(f"{name} = {code}")
        self._names[expr, common] = name
        return name
