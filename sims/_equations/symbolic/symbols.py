"""Between trees and SymPy.

Functions are opaque to SymPy, apart from their derivatives: it simplifies nothing on assumptions,
and evaluates nothing to arbitrary precision.
"""

import math
from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from sims._equations.symbolic.overflow import LARGEST_SPLIT_POWER
from sims._expressions import COMPARISONS, FUNCTIONS, SPLINES, Tree, number

Expr = Any
_DERIVATIVES: dict[str, Callable[..., list[Expr]]] = {
    "sin": lambda x: [call("cos", x)],
    "cos": lambda x: [-call("sin", x)],
    "tan": lambda x: [1 + call("tan", x) ** 2],
    "asin": lambda x: [1 / sympy.sqrt(1 - x**2)],
    "acos": lambda x: [-1 / sympy.sqrt(1 - x**2)],
    "atan": lambda x: [1 / (1 + x**2)],
    "atan2": lambda y, x: [x / (x**2 + y**2), -y / (x**2 + y**2)],
    "sinh": lambda x: [call("cosh", x)],
    "cosh": lambda x: [call("sinh", x)],
    "tanh": lambda x: [1 - call("tanh", x) ** 2],
    "exp": lambda x: [call("exp", x)],
    "expm1": lambda x: [call("exp", x)],
    "log": lambda x: [1 / x],
    "erf": lambda x: [2 / math.sqrt(math.pi) * call("exp", -(x**2))],
    "erfc": lambda x: [-2 / math.sqrt(math.pi) * call("exp", -(x**2))],
    "whole": lambda x: [sympy.S.One],
    "abs": lambda x: [call("sign", x)],
    "min": lambda a, b: [call("<", a, b), call("<=", b, a)],
    "max": lambda a, b: [call("<", b, a), call("<=", a, b)],
    "if_less": lambda a, b, yes, no: [0, 0, call("<", a, b), call("<=", b, a)],
    "spline": lambda key, order, x: [0, 0, call("spline", key, order + 1, x)],
    "power": lambda a, b: [b * call("power", a, b - 1), call("log", a) * call("power", a, b)],
}


def _opaque(name: str) -> Any:
    def fdiff(self: Any, argindex: int = 1) -> Expr:
        known = _DERIVATIVES.get(name)  # the rest are steps, which are flat on both sides
        return known(*self.args)[argindex - 1] if known else sympy.S.Zero

    members = {"fdiff": fdiff, "operation": name, "_eval_evalf": lambda *_: None}
    return type(f"{name}_", (sympy.Function,), members | {"is_number": False})


_CLASSES = {
    name: _opaque(name)
    for name in (*FUNCTIONS, *_DERIVATIVES, *COMPARISONS, "frozen", "node", "cell")
}


def call(name: str, *arguments: Expr) -> Expr:
    """`whole` is its argument, which a program then computes once and does not take apart.
    `frozen` is too, but counts as a constant in derivatives."""
    return _CLASSES[name](*arguments)


def _power(base: Expr, exponent: Expr) -> Expr:
    """SymPy takes the power of a product apart. The parts of (σ/r)⁵⁰ overflow, the derivative of
    (x/a)^2.5 becomes 0/0, and (x²)^1.25 becomes a function that we do not know."""
    harmless = exponent.is_Integer and abs(exponent) <= LARGEST_SPLIT_POWER
    is_product = base.is_Mul or base.is_Pow
    return (call("whole", base) if is_product and not harmless else base) ** exponent


def symbolic(tree: Tree) -> Expr:
    kind, *arguments = tree
    if kind == "name":
        return sympy.Symbol(arguments[0])
    if kind == "number":
        value = arguments[0]
        simple = abs(value) < 1e6 and value % 0.5 == 0
        return sympy.Rational(value) if simple else sympy.Float(value)
    a, *rest = (symbolic(each) for each in arguments)
    if kind in ("+", "*"):
        return (sympy.Add if kind == "+" else sympy.Mul)(a, *rest)
    if kind in ("-", "/"):
        return a - rest[0] if kind == "-" else a / rest[0]
    if kind == "^" and arguments[1][0] == "number":
        return _power(a, rest[0])
    if kind == "sqrt":
        return _power(a, sympy.S.Half)
    return call("power" if kind == "^" else kind, a, *rest)


def real(value: Expr) -> float:
    """What SymPy made complex or undefined is NaN."""
    return float(value) if value.is_extended_real and value.is_finite else math.nan


def is_constant(expr: Expr) -> bool:
    return bool(expr.is_Atom and not expr.is_Symbol)


def tree_of(expr: Expr) -> Tree:
    expr = sympy.sympify(expr, strict=True)
    if expr.is_Atom:
        return ("name", expr.name) if expr.is_Symbol else number(real(expr))
    kind = "+" if expr.is_Add else "*" if expr.is_Mul else "^" if expr.is_Pow else expr.operation
    if kind in ("whole", "frozen"):
        return tree_of(expr.args[0])
    return kind.replace("power", "^"), *map(tree_of, expr.args)


class _Printer(StrPrinter):
    def _print_Function(self, expr: Expr) -> str:
        arguments = [self._print(each) for each in expr.args]
        if expr.operation == "power":
            return "(({})^({}))".format(*arguments)
        if expr.operation == "spline":
            key, order = map(int, expr.args[:2])
            return f"{SPLINES[key].name}{'′' * order}({arguments[2]})"
        if expr.operation == "whole":
            return f"({arguments[0]})"
        if expr.operation.isalnum():
            return f"{expr.operation}({', '.join(arguments)})"
        return f"({f' {expr.operation} '.join(arguments)})"

    def _print_Float(self, expr: Expr) -> str:
        return f"{float(expr):.15g}"


def text_of(expr: Expr) -> str:
    return str(_Printer({"order": "none"}).doprint(expr)).replace("**", "^")
