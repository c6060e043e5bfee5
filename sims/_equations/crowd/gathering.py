"""What particles gather from each other, as symbols that can be differentiated and scheduled."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy

from sims._equations.crowd.profile import with_real_powers
from sims._equations.language.spec import DISTANCE, Equations, apart, of_particle
from sims._equations.symbolic.overflow import without_overflow
from sims._equations.symbolic.symbols import Expr, call, symbolic
from sims._expressions import Tree

R2 = sympy.Symbol("#r2", positive=True)
PARTICLES = sympy.Symbol("#particles")
OF_PAIRS = "sum", "cluster"  # the other kinds take a pass over the particles


class Item(NamedTuple):
    kind: (
        str  # sum, cluster, mean or highest; or `own`, for a part of a term that one particle sets
    )
    term: Expr  # a sum's is 0 beyond its range; a cluster's is that range
    within: Expr = sympy.S.Zero


def on_side(symbol: Expr, side: str) -> Expr:
    return sympy.Symbol(of_particle(symbol.name, side))


def side_of(symbol: Expr) -> str | None:
    return symbol.name[-1] if symbol.name.endswith((" #i", " #j")) else None


def without_side(symbol: Expr) -> Expr:
    return sympy.Symbol(symbol.name[: -len(" #i")]) if side_of(symbol) else symbol


def of_pair(tree: Tree) -> Expr:
    """As a function of r², in which most potentials need no root."""
    safe = without_overflow(with_real_powers(tree), [DISTANCE])
    return symbolic(safe).xreplace({sympy.Symbol(DISTANCE): sympy.sqrt(R2)})


def within_range(term: Expr, reach: Expr) -> Expr:
    return call("if_less", R2, call("whole", reach) ** 2, term, 0)


class Gathering:
    def __init__(self, equations: Equations) -> None:
        self._apart = {sympy.Symbol(x): sympy.Symbol(apart(x)) for x in equations.space}
        self.items: dict[Expr, Item] = {}
        for name, (kind, term, within) in equations.gathered.items():
            reach = symbolic(within)
            terms = {"sum": within_range(of_pair(term), reach), "cluster": reach}
            self.items[sympy.Symbol(name)] = Item(kind, terms.get(kind, symbolic(term)), reach)

    def named(self, item: Item) -> Expr:
        """Its symbol, or 0 if that is all that it can be."""
        if item.term == 0:
            return sympy.S.Zero
        for symbol, known in self.items.items():
            if known == item:
                return symbol
        symbol = sympy.Symbol(f"#gathered {len(self.items)}")
        self.items[symbol] = item
        return symbol

    def used_in(self, expr: Expr) -> list[Expr]:
        """Those that it names itself, with any side."""
        found = [each for each in expr.free_symbols if without_side(each) in self.items]
        return sorted(found, key=str)

    def replaced(self, expr: Expr, values: dict[Expr, Expr]) -> Expr:
        """With other values for some controls, in its sums too."""
        inner = {}
        for symbol in self.used_in(expr):
            kind, term, within = self.items[without_side(symbol)]
            new = self.named(Item(kind, self.replaced(term, values), within))
            inner[symbol] = self._like(new, symbol)
        return sympy.sympify(expr).xreplace(values | inner)

    @staticmethod
    def _like(new: Expr, symbol: Expr) -> Expr:
        side = side_of(symbol)
        return on_side(new, side) if side and new != 0 else new

    def by_control(self, expr: Expr, u: Expr) -> Expr:
        """The derivative, through all sums."""
        total = expr.diff(u)
        for symbol in self.used_in(expr):
            kind, term, within = self.items[without_side(symbol)]
            inner = self.named(Item(kind, self.by_control(term, u), within))
            total += expr.diff(symbol) * self._like(inner, symbol)
        return total

    def by_own(self, term: Expr, y: Expr) -> Expr:
        """The derivative of a pair's term by particle i's variable y."""
        total = term.diff(on_side(y, "i"))
        if (d := self._apart.get(y)) is not None:
            total -= term.diff(d) + 2 * d * term.diff(R2)
        return total

    def through_sums(self, expr: Expr, y: Expr) -> Expr:
        """The part of the derivative by the particle's own y that goes through what it gathers."""
        total = sympy.S.Zero
        for symbol in self.used_in(expr):
            kind, term, within = self.items[symbol]
            if kind == "mean":
                total += expr.diff(symbol) * term.diff(y) / PARTICLES
            else:
                total += expr.diff(symbol) * self.named(Item(kind, self.by_own(term, y), within))
        return total

    def swapped(self, term: Expr) -> Expr:
        """What j gets from i."""
        sides = {"i": "j", "j": "i"}
        own = [each for each in term.free_symbols if side_of(each)]
        values = {each: on_side(without_side(each), sides[each.name[-1]]) for each in own}
        return term.xreplace(values | {d: -d for d in self._apart.values()})

    def _sides_in(self, expr: Expr) -> set[str]:
        """i and j for the values of the two particles, and `both` for whatever else varies."""
        varying = {R2, *self._apart.values(), *self.items}
        sides = {side_of(each) or ("both" if each in varying else "") for each in expr.free_symbols}
        return sides - {""}

    def _hoisted(self, expr: Expr) -> Expr:
        """With `own` items for the costly parts that one particle sets, such as cos θ_i."""
        sides = self._sides_in(expr)
        if expr.is_Atom or not sides:
            return expr
        if sides in ({"i"}, {"j"}):
            if not (expr.has(sympy.Function) or any(p.exp != 2 for p in expr.atoms(sympy.Pow))):
                return expr
            plain = expr.xreplace({each: without_side(each) for each in expr.free_symbols})
            return on_side(self.named(Item("own", plain)), sides.pop())
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(self._hoisted, self._by_side(expr)))
        if getattr(expr, "operation", "") in ("sin", "cos") and sides == {"i", "j"}:
            parts = self._by_side(expr.args[0]) if expr.args[0].is_Add else []
            if len(parts) == 2 and all(len(self._sides_in(part)) == 1 for part in parts):
                return self._hoisted(_angle_sum(expr.operation, *parts))
        return expr.func(*map(self._hoisted, expr.args))

    def _by_side(self, expr: Expr) -> list[Expr]:
        """A sum's terms or a product's factors, with those of one particle joined."""
        groups: dict[str, list[Expr]] = {"i": [], "j": []}
        rest: list[Expr] = []
        for each in expr.args:
            sides = self._sides_in(each)
            (groups[sides.pop()] if sides in ({"i"}, {"j"}) else rest).append(each)
        return [*rest, *(expr.func(*group) for group in groups.values() if group)]

    def passes(self, expressions: Iterable[Expr]) -> Iterator[dict[Expr, Item]]:
        """What these need, in groups that each take one pass over the particles or the pairs."""
        waiting: dict[Expr, Item] = {}
        found = [each for expr in expressions for each in self.used_in(sympy.sympify(expr))]
        while found:
            if (symbol := without_side(found.pop(0))) not in waiting:
                item = self.items[symbol]
                if item.kind == "sum":
                    item = item._replace(term=self._hoisted(item.term))
                waiting[symbol] = item
                found += self.used_in(item.term)
        while waiting:
            ready = {
                symbol: item
                for symbol, item in waiting.items()
                if not any(without_side(each) in waiting for each in self.used_in(item.term))
            }
            # Passes over the particles come first, so that more sums can share one over the pairs.
            chosen = {s: item for s, item in ready.items() if item.kind not in OF_PAIRS} or ready
            yield chosen
            waiting = {symbol: item for symbol, item in waiting.items() if symbol not in chosen}


def _angle_sum(function: str, a: Expr, b: Expr) -> Expr:
    """sin(a + b) or cos(a + b), from the sines and cosines of a and of b."""

    def sin(angle: Expr) -> Expr:
        return -call("sin", -angle) if angle.could_extract_minus_sign() else call("sin", angle)

    def cos(angle: Expr) -> Expr:
        return call("cos", -angle if angle.could_extract_minus_sign() else angle)

    if function == "sin":
        return sin(a) * cos(b) + cos(a) * sin(b)
    return cos(a) * cos(b) - sin(a) * sin(b)
