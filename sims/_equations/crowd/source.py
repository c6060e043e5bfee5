"""A crowd's equations as the functions that `sims._kernels.crowd` runs."""

from typing import Any

import sympy

from sims._equations.crowd.gathering import R2, Gathering, Item, on_side, without_side
from sims._equations.crowd.stepping import Step, last_change
from sims._equations.language.spec import PAIR_ENERGY, SPECIES, Equations, apart
from sims._equations.symbolic.derive import Motion
from sims._equations.symbolic.program import Program, places_of_patterns
from sims._equations.symbolic.stepping import STEP, H, Values, before, noise_of, within_slice
from sims._equations.symbolic.symbols import Expr, tree_of
from sims._equations.symbolic.system import block

_MOST_FEATURES = 4
_ADVANCE = """
def advance(body, marks, table, steps, images, reach, clock, room, tallies, totals):
    zero = 0 * load(images, 0, 0)
    run_crowd(
        constants, before_tally, tally, interact, drive, {space}, {sizes}, ({zeros}),
        body, marks, table, steps, images, reach, clock, room, tallies, totals,
    )
"""
_LOOK = """
def advance(body, marks, table, images, radius, room):
    look_at_crowd(constants, look, {space}, body, marks, table, images, radius, room)
"""
_WITH_STEP = "c = (*c, 0 * c[0] + step)"


def _tuple(entries: list[str]) -> str:
    return f"({', '.join(entries)},)"


class _Module:
    """Generated functions that share the fields of a particle and the coefficients."""

    def __init__(self, equations: Equations, gathering: Gathering, fields: list[Expr]) -> None:
        self._gathering, self.fields = gathering, fields
        controls = [*map(sympy.Symbol, equations.controls)]
        self._controls = [*controls, *map(before, controls)]
        self._apart = [sympy.Symbol(apart(x)) for x in equations.space]
        self.space = f"({'np.int64(0), ' * len(equations.space)})"
        self._coefficients: list[Expr] = [H]
        self._patterns = places_of_patterns(equations, "c[TABLE], c[SLICE]", "c[TABLE].shape[1]")
        self._ranges: list[Expr] = []
        self._functions: list[str] = []
        self.pair_lines = 0  # of all terms so far

    def define(self, name: str, arguments: str, lines: list[str]) -> None:
        body = block(lines, 1)
        kind = "allocating" if "count_clusters" in body or "table, s)" in body else "inline"
        self._functions.append(f"@{kind}\ndef {name}({arguments}):\n{body}\n")

    def code(
        self, expressions: list[Expr], sums: list[Expr], more: dict[Expr, str] | None = None
    ) -> tuple[list[str], list[str]]:
        """Lines that compute the expressions, and the names of the results."""
        places = {y: ("body", k) for k, y in enumerate(self.fields)}
        places |= {y: ("sums", k) for k, y in enumerate(sums)}
        loads = {R2: "r2", STEP: "c[-1]"} | {d: f"d[{k}]" for k, d in enumerate(self._apart)}
        for y, (array, k) in places.items():
            is_crowds = y in sums and self._gathering.items[y].kind in ("mean", "highest")
            loads[y] = f"load({array}, {'len(body)' if is_crowds else 'i'}, {k})"
            loads |= {on_side(y, side): f"load({array}, {side}, {k})" for side in "ij"}
        program = Program(
            self._coefficients, self._controls, loads | (more or {}), patterns=self._patterns
        )
        names = [program.value(each) for each in expressions]
        reads = [f"c{k} = c[{k}]" for k in program.own.coefficients]
        return [*reads, *program.own.lines], names

    def _over_pairs(self, terms: list[Expr], sums: list[Expr], first: int) -> str:
        lines, names = self.code([*terms, *map(self._gathering.swapped, terms)], sums)
        self.pair_lines += len(lines)
        shares = f"{_tuple(names[: len(terms)])}, {_tuple(names[len(terms) :])}"
        name = f"term_{len(self._functions)}"
        self.define(name, "c, body, sums, i, j, d, r2", [*lines, f"return {shares}"])
        return f"add_up_pairs({name}, c, body, sums, {first}, near)"

    def _over_particles(self, items: list[Item], sums: list[Expr], first: int) -> list[str]:
        lines, names = self.code([item.term for item in items], sums)
        begin, end = [], []
        for k, (item, name) in enumerate(zip(items, names, strict=True), first):
            if item.kind == "own":
                lines.append(f"store(sums, i, {k}, {name})")
            elif item.kind == "mean":
                begin.append(f"t{k} = 0 * c[0]")
                lines.append(f"t{k} = t{k} + {name}")
                end.append(f"store(sums, len(body), {k}, t{k} / len(body))")
            else:
                begin.append(f"t{k} = 0 * c[0] - inf")
                lines.append(f"t{k} = maximum(t{k}, {name})")
                end.append(f"store(sums, len(body), {k}, t{k})")
        return [*begin, "for i in range(len(body)):", *block(lines, 1).splitlines(), *end]

    def gather(self, expressions: list[Expr], in_step: bool) -> tuple[list[str], list[Expr]]:
        """Lines that fill in all that the expressions need from others, and the fields of that."""
        lines: list[str] = []
        sums: list[Expr] = []
        for items in self._gathering.passes(expressions):
            if in_step:
                items = {s: i._replace(term=within_slice(i.term)) for s, i in items.items()}
            self._ranges += [item.within for item in items.values() if item.within != 0]
            clusters = [symbol for symbol, item in items.items() if item.kind == "cluster"]
            others = [symbol for symbol in items if symbol not in clusters]
            if others and items[others[0]].kind == "sum":
                lines.append(self._over_pairs([items[s].term for s in others], sums, len(sums)))
            elif others:
                lines += self._over_particles([items[s] for s in others], sums, len(sums))
            sums += others
            for symbol in clusters:
                before_it, (reach,) = self.code([items[symbol].term], sums)
                arguments = f"body, sums, {len(sums)}, 0 * c[0] + {reach}, near"
                lines += [*before_it, f"count_clusters({arguments})"]
                sums.append(symbol)
        return lines, sums

    def finished(self, entry: str) -> dict[str, Any]:
        """The fields of a `Kernel`."""
        like = _tuple(["0"] * len(self._coefficients))
        constants = f"load_tuple(table, s, 0, {like})"
        if self._patterns:  # their nodes stay in the table
            constants = f"(*{constants}, table, s)"
            self._functions.append(
                f"TABLE, SLICE = {len(self._coefficients)}, {len(self._coefficients) + 1}\n"
            )
        self.define("constants", "table, s", [f"return {constants}"])
        source = "\n".join([*self._functions, entry])
        return {
            "source": source,
            "fields": [y.name for y in self.fields],
            "coefficients": [*map(tree_of, self._coefficients)],
            "ranges": [*dict.fromkeys(map(tree_of, self._ranges))],
        }


def _baseline_features(motion: Motion, controls: list[Expr]) -> list[Expr]:
    """How fast each control can change what a jump of each control costs."""
    found = [
        sympy.Add(*(motion.potential.diff(u, x) * f.diff(w) for x, f in motion.force.items()))
        for u in controls
        for w in controls
    ]
    return [each for each in dict.fromkeys(found) if each != 0][:_MOST_FEATURES]


def _noise_sums(motion: Motion, gathering: Gathering, controls: list[Expr]) -> dict[str, Expr]:
    """Each control's score Σ ∂f/∂u ΔW / √(2D), and the features' noise. See `Trace`."""
    noisy = [y for y, noise in motion.noise.items() if noise != 0]
    sums = {}
    for u in controls:
        slopes = {y: gathering.by_control(motion.drift[y], u) for y in noisy}
        terms = [slopes[y] * sympy.sqrt(H) / motion.noise[y] * noise_of(y) for y in noisy]
        sums[f"score {u}"] = sympy.Add(*terms)
    for k, feature in enumerate(_baseline_features(motion, controls)):
        terms = [feature.diff(y) * noise_of(y) for y in noisy if y in motion.processes]
        sums[f"noise {k}"] = sympy.Add(*terms)
    return sums


def _tallies(
    step: Step, gathering: Gathering, controls: list[Expr], traced: bool
) -> dict[str, Expr]:
    """The work of a jump and what the last step owes. For a trace, also ∂U/∂u after the jump and
    before it, and the features."""
    earlier = {u: before(u) for u in controls}
    pair = sympy.Symbol(PAIR_ENERGY)
    energy = step.motion.potential + (pair if pair in gathering.items else 0)
    found = {"work": energy - gathering.replaced(energy, earlier)}
    found |= {name.name: gathering.replaced(owed, earlier) for name, owed in step.owed.items()}
    for u in controls if traced else ():
        found[f"after {u}"] = gathering.by_control(energy, u)
        found[f"before {u}"] = gathering.replaced(found[f"after {u}"], earlier)
    features = _baseline_features(step.motion, controls) if traced else []
    found |= {f"feature {k}": feature for k, feature in enumerate(features)}
    return {name: each for name, each in found.items() if each != 0 or name == "work"}


def _needed_from_last_step(step: Step, gathering: Gathering) -> Values:
    """The last changes that the owed work is in terms of, with their new values."""
    terms = [*step.owed.values()]
    terms += [item.term for items in gathering.passes(terms) for item in items.values()]
    used = {without_side(each) for term in terms for each in term.free_symbols}
    return {last_change(y): change for y, change in step.changes.items() if last_change(y) in used}


def _species(equations: Equations) -> list[Expr]:
    return [sympy.Symbol(SPECIES)] if equations.species else []


def advance_code(equations: Equations, walls: bool, traced: bool) -> dict[str, Any]:
    """The fields of the `Kernel` that moves a crowd. `traced` adds what gradients need."""
    gathering = Gathering(equations)
    step = Step(equations, gathering, walls)
    space, controls = ([*map(sympy.Symbol, each)] for each in (equations.space, equations.controls))
    last = _needed_from_last_step(step, gathering)
    stored = {y: y + change for y, change in (step.changes | step.gains).items() if y not in space}
    stored |= step.carries | last
    module = _Module(equations, gathering, [*space, *stored, *_species(equations)])

    tallies = _tallies(step, gathering, controls, traced)
    lines, tally_sums = module.gather([*tallies.values()], in_step=False)
    module.define("before_tally", "c, body, sums, near", lines)
    lines, names = module.code([*tallies.values()], tally_sums)
    lines += [f"store(body, i, {module.fields.index(y)}, 0)" for y in last]  # nothing is owed now
    module.define("tally", "c, body, sums, i", [*lines, f"return {_tuple(names)}"])

    totals = {name.name: each + step.owed.get(name, 0) for name, each in step.totals.items()}
    totals |= _noise_sums(step.motion, gathering, controls) if traced else {}
    totals = {name: each for name, each in totals.items() if each != 0} or {"nothing": 0}
    results = [*(step.changes[x] for x in space), *totals.values(), *stored.values()]
    lines_of_tallies = module.pair_lines
    lines, sums = module.gather(results, in_step=True)
    module.define("interact", "c, step, body, sums, near", [_WITH_STEP, *lines])

    kicked = [y for y, noise in step.motion.noise.items() if noise != 0]
    random = enumerate([*kicked, *step.motion.flip_rate])
    loads = {noise_of(y): f"load(noise, row, {k})" for k, y in random}
    lines, names = module.code([*map(within_slice, results)], sums, loads)
    moves, gained = names[: len(space)], names[len(space) : len(space) + len(totals)]
    new_fields = enumerate(names[len(space) + len(totals) :], len(space))
    lines += [f"store(body, i, {k}, {name})" for k, name in new_fields]
    lines.append(f"return {_tuple(moves)}, plus(totals, {_tuple(gained)})")
    module.define("drive", "c, step, body, sums, noise, i, row, totals", [_WITH_STEP, *lines])

    sizes = len(module.fields), len(sums), len(kicked), len(step.motion.flip_rate)
    entry = _ADVANCE.format(space=module.space, sizes=sizes, zeros="zero, " * len(totals))
    return module.finished(entry) | {
        "tallies": [*tallies],
        "totals": [*totals],
        "room": (len(tally_sums), len(sums), len(loads)),
        "lines": (len(lines), module.pair_lines - lines_of_tallies),
    }


def look_code(equations: Equations, variables: list[str], names: list[str]) -> dict[str, Any]:
    """The fields of the `Kernel` that finds these gathered values, which are among its totals."""
    others = [name for name in variables if name not in equations.space]
    fields = [*map(sympy.Symbol, [*equations.space, *others]), *_species(equations)]
    module = _Module(equations, Gathering(equations), fields)
    lines, sums = module.gather([*map(sympy.Symbol, names)], in_step=False)
    module.define("look", "c, body, sums, near", lines)
    named = {"tallies": [], "totals": [each.name for each in sums], "room": (0, len(sums), 0)}
    return module.finished(_LOOK.format(space=module.space)) | named
