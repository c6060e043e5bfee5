"""A crowd's equations as the four functions that `sims._kernels.crowd` runs.

Positions take the engine's step. With a mass, a velocity is kicked and meets its bath between two
half drifts (BAOAB, with the velocity half a step ahead). All else steps as for one particle.
"""

from dataclasses import replace
from typing import Any

import sympy

from sims._equations.crowd.packing import with_real_powers
from sims._equations.language.spec import Equations, unwrapped
from sims._equations.symbolic.derive import TIME, Motion, motion_of
from sims._equations.symbolic.overflow import without_overflow
from sims._equations.symbolic.program import Program
from sims._equations.symbolic.stepping import (
    PROCESS_WORK,
    STEP,
    TICK,
    TIME_WORK,
    H,
    Values,
    bath_kick,
    before,
    change_through,
    noise_of,
    one_step,
    pushes_of,
    stopped_at_walls,
    through_processes,
    within_slice,
)
from sims._equations.symbolic.symbols import Expr, call, symbolic, tree_of
from sims._equations.symbolic.system import block
from sims._kernels.crowd import CARRY_X, OWN

R = sympy.Symbol("r")
R2 = sympy.Symbol("#r2", positive=True)
CORE = sympy.Symbol("#core")
MOMENTUM = sympy.Symbol("#momentum")
_KERNEL = """
@inline
def constants(table, s):
    return ({constants},)
{pair_terms}
@inline
def tally(c, body, near):
    {tallies} = 0 * load(body, 0, 0)
    for i in range(len(body)):
{tally}
    return ({tallied},)

@inline
def interact(c, force, body, near):
{interact}

@inline
def drive(c, body, force, noise, i, turn, step, totals):
{drive}

def advance(body, streams, table, steps, reach, box):
    zero = 0 * load(body, 0, 0)
    return run_crowd(
        constants, tally, interact, drive, ({zeros}), {sizes},
        body, streams, table, steps, reach, box,
    )
"""


def _pair_force(x: Expr, control: Expr | None = None) -> Expr:
    """The force of all pairs on a particle along x, or its derivative by a control."""
    return sympy.Symbol(f"#pair {x} {control}")


def _carry(x: Expr) -> Expr:
    return sympy.Symbol(f"#carry {x}")


def _pair(equations: Equations) -> tuple[Expr, Expr]:
    """As functions of r²: the energy, which is 0 at the cutoff, and the capped force over r."""
    potential = symbolic(without_overflow(with_real_powers(equations.pair["potential"]), ["r"]))
    cutoff = symbolic(equations.pair["cutoff"])
    energy = (potential - potential.xreplace({R: cutoff})).xreplace({R: sympy.sqrt(R2)})
    push = sympy.expand_mul(-potential.diff(R) / R, deep=False).xreplace({R: sympy.sqrt(R2)})
    terms = sympy.Add.make_args(push)
    powers = [term.as_coeff_exponent(R2)[1] for term in terms]
    shared = R2 ** max((k for k in powers if k.is_number), default=0)  # saves a multiplication
    push = shared * call("whole", sympy.Add(*(term / shared for term in terms)))
    capped = push.xreplace({R2: call("max", CORE**2, R2)})
    return call("if_less", R2, cutoff**2, energy, 0), call("if_less", R2, cutoff**2, capped, 0)


def _step(motion: Motion, plane: list[Expr], walls: bool) -> tuple[Values, Values]:
    """Each variable's change in a step, and each position's carry."""
    placed = {*plane, *(motion.velocity.get(x) for x in plane)}
    rest = replace(
        motion,
        drift={y: f for y, f in motion.drift.items() if y not in placed},
        velocity={x: v for x, v in motion.velocity.items() if x not in placed},
    )
    changes = one_step(rest, walls)
    pushes = pushes_of(motion, walls)
    kicks = {}
    # A force that depends on the velocities, such as a magnetic one, gets the midpoint rule.
    halfway = {v: call("whole", v + H / 2 * pushes[v]) for v in motion.damping if v in placed}
    for x in plane:
        if (v := motion.velocity.get(x)) is None:
            kick = motion.noise[x] * sympy.sqrt(H) / 2 * noise_of(x)
            kicks[x] = call("whole", (1 - MOMENTUM) * kick)
            drift = call("whole", (1 - MOMENTUM) * H * pushes[x])
            changes[x] = call("whole", drift + kicks[x] + _carry(x))
            continue
        damping = motion.damping[v]
        kicked = call("whole", v + H * pushes[v].xreplace(halfway))
        bathed = call("exp", -damping * H) * kicked + motion.noise[v] * bath_kick(v, damping)
        changes[x] = call("whole", H / 2 * (kicked + bathed))
        changes[v] = bathed - v
    if walls:
        changes = stopped_at_walls(motion, changes, set(changes))
    carries = {x: kicks[x] + MOMENTUM * changes[x] if x in kicks else sympy.S.Zero for x in plane}
    return changes, carries


def _work_of_forces(motion: Motion, changes: Values) -> Expr:
    """force ∘ dx in one step. A velocity is that of the step, so a magnetic force does no work."""
    during = {v: changes[x] / H for x, v in motion.velocity.items()}
    moved = {x: x + changes[x] for x in motion.force}
    terms = [
        (force.xreplace(during) + force.xreplace(during | moved)) / 2 * changes[x]
        for x, force in motion.force.items()
    ]
    return sympy.Add(*terms)


def _gains(equations: Equations, motion: Motion, changes: Values) -> Values:
    """What one step adds to each of a particle's running totals."""
    sides = dict(zip(map(sympy.Symbol, equations.plane), equations.box, strict=False))
    wrapped = {x: x - symbolic(L) * call("floor", x / symbolic(L)) for x, L in sides.items()}
    gains = {name: H * each.xreplace(wrapped) for name, each in motion.integrands.items()}
    # A position feels a process, or the time, only from the next step on.
    after = {y: call("whole", y + change) for y, change in changes.items()} | {TIME: TIME + TICK}
    gains[PROCESS_WORK] = through_processes(motion, motion.potential, after, sympy.S.Zero)
    gains[TIME_WORK] = change_through(motion.potential, [TIME], after, sympy.S.Zero)
    if equations.snapshots:
        gains |= {sympy.Symbol(unwrapped(x.name)): changes[x] for x in sides}
    return {name: gain for name, gain in gains.items() if gain != 0}


def _baseline_features(motion: Motion, plane: list[Expr], controls: list[Expr]) -> list[Expr]:
    """How fast each control can change what a jump of each control costs."""
    found = [
        sympy.Add(*(motion.potential.diff(u, x) * motion.force[x].diff(w) for x in plane))
        for u in controls
        for w in controls
    ]
    return [each for each in dict.fromkeys(found) if each != 0][:4]


def _with_pair_forces(motion: Motion, equations: Equations) -> Motion:
    drift = dict(motion.drift)
    for name in equations.plane:
        x = sympy.Symbol(name)
        if x in motion.velocity:
            mass = symbolic(equations.coordinates[name]["mass"])
            drift[motion.velocity[x]] += _pair_force(x) / mass
        else:
            drift[x] += _pair_force(x) * motion.mobility[x]
    return replace(motion, drift=drift)


def _jump_terms(potential: Expr, controls: list[Expr]) -> list[Expr]:
    """The work of a jump, and ∂U/∂u for each control after the jump and before it."""
    earlier = {u: before(u) for u in controls}
    work = potential - potential.xreplace(earlier)
    derivatives = [potential.diff(u) for u in controls]
    return [work, *derivatives, *(each.xreplace(earlier) for each in derivatives)]


class _Writer:
    """Writes the four callbacks. They share the layout of a particle and the coefficients."""

    def __init__(self, equations: Equations, walls: bool) -> None:
        self.plane = [*map(sympy.Symbol, equations.plane)]
        self.controls = [*map(sympy.Symbol, equations.controls)]
        self.motion = _with_pair_forces(motion_of(equations), equations)
        self.noisy = [y for y, noise in self.motion.noise.items() if noise != 0]
        self.features = _baseline_features(self.motion, self.plane, self.controls)

        self.pair_energy, push = _pair(equations)
        self.pushes = {None: push} | {u: push.diff(u) for u in self.controls if push.has(u)}

        self.steps, self.carries = _step(self.motion, self.plane, walls)
        # The engine moves the positions. Everything else is a field that `drive` stores.
        self.changes = {y: change for y, change in self.steps.items() if y not in self.plane}
        self.changes |= _gains(equations, self.motion, self.steps)
        self.fields = {y: OWN + k for k, y in enumerate(self.changes)}
        self.engine_fields = {x: k for k, x in enumerate(self.plane)}
        self.engine_fields |= {_carry(x): CARRY_X + k for k, x in enumerate(self.plane)}

        self.coefficients: list[Expr] = []
        self.pair_functions: list[str] = []

    def _loads(self) -> dict[Expr, str]:
        """The code that reads each symbol within the kernel."""
        places = self.engine_fields | self.fields
        loads = {y: f"load(body, i, {k})" for y, k in places.items()}
        for k, y in enumerate([*self.noisy, *self.motion.flip_rate]):
            loads[noise_of(y)] = f"load(noise, i, {2 * k} + turn)"
        for k, force in enumerate(_pair_force(x, u) for u in self.pushes for x in self.plane):
            loads[force] = f"load(force, i, {k})"
        return loads | {R2: "r2", STEP: "spread(step)"}

    def _code(self, expressions: list[Expr]) -> tuple[list[str], list[str]]:
        """Lines that compute the expressions, and the names of the results."""
        controls = [*self.controls, *map(before, self.controls)]
        program = Program(self.coefficients, controls, self._loads())
        names = [program.value(each) for each in expressions]
        reads = [f"c{k} = c[{k}]" for k in program.own.coefficients]
        return [*reads, *program.own.lines], names

    def _pair_function(self, expr: Expr) -> str:
        """Writes a function of r², and returns its name."""
        lines, (result,) = self._code([expr])
        name = f"pair_{len(self.pair_functions)}"
        body = block([*lines, f"return {result}"], 1)
        self.pair_functions.append(f"\n@inline\ndef {name}(c, r2):\n{body}\n")
        return name

    def _score(self, u: Expr) -> Expr:
        """Σ ∂f/∂u ΔW / √(2D) in one step, over the noisy variables. See `sims._model.Trace`."""
        plane = self.plane if u in self.pushes else []
        terms = []
        for y in self.noisy:
            drift = self.motion.drift[y]
            through_pairs = sum(drift.diff(_pair_force(x)) * _pair_force(x, u) for x in plane)
            derivative = drift.diff(u) + through_pairs
            terms.append(derivative * sympy.sqrt(H) / self.motion.noise[y] * noise_of(y))
        return sympy.Add(*terms)

    def totals(self) -> list[Expr]:
        """What a step adds up: the forces' work, each control's score, and the features' noise."""
        found = [_work_of_forces(self.motion, self.steps), *map(self._score, self.controls)]
        processes = [y for y in self.noisy if y not in self.plane]
        for feature in self.features:
            noise = sympy.Add(*(feature.diff(y) * noise_of(y) for y in processes))
            if noise != 0:
                found.append(noise)
        return found

    def drive(self, totals: list[Expr]) -> list[str]:
        moves = [part for x in self.plane for part in (self.steps[x], self.carries[x])]
        new_fields = [y + change for y, change in self.changes.items()]
        lines, names = self._code([within_slice(each) for each in (*moves, *totals, *new_fields)])
        results = iter(names)
        moved = ", ".join(next(results) for _ in moves)
        added = ", ".join(f"totals[{k}] + {next(results)}" for k in range(len(totals)))
        stores = [f"store(body, i, {k}, {next(results)})" for k in self.fields.values()]
        return [*lines, *stores, f"return {moved}, ({added},)"]

    def tally(self) -> tuple[list[str], list[str]]:
        """The lines for one particle, and the sums that are returned: the jump's work, the pair
        energy, ∂U/∂u after and before the jump, and the features."""
        work, *derivatives = _jump_terms(self.motion.potential, self.controls)
        lines, names = self._code([work, 0, *derivatives, *self.features])
        lines += [f"t{k} = t{k} + {name}" for k, name in enumerate(names)]
        sums = [f"t{k}" for k in range(len(names))]
        work, *derivatives = _jump_terms(self.pair_energy, self.controls)
        for k, term in enumerate([work, self.pair_energy, *derivatives]):
            if term != 0:
                sums[k] += f" + sum_over_pairs({self._pair_function(term)}, c, body, near)"
        return lines, sums

    def interact(self) -> list[str]:
        return [
            f"add_pair_forces({self._pair_function(push)}, c, force, {2 * k}, body, near)"
            for k, push in enumerate(self.pushes.values())
        ]


def crowd_code(equations: Equations, walls: bool) -> dict[str, Any]:
    """The fields of a `Code`."""
    writer = _Writer(equations, walls)
    totals = writer.totals()
    drive = writer.drive(totals)
    tally, sums = writer.tally()
    interact = writer.interact()
    constants = [f"load(table, s, {k})" for k in range(len(writer.coefficients))]
    sizes = len(sums), 2 * len(writer.pushes), len(writer.noisy), len(writer.motion.flip_rate)
    source = _KERNEL.format(
        constants=", ".join(constants),
        pair_terms="".join(writer.pair_functions),
        tallies=" = ".join(f"t{k}" for k in range(len(sums))),
        tally=block(tally, 2),
        tallied=", ".join(sums),
        interact=block(interact, 1),
        drive=block(drive, 1),
        zeros="zero, " * len(totals),
        sizes=sizes,
    )
    return {
        "own": [str(y) for y in (*writer.engine_fields, *writer.fields)],
        "common": [],
        "sources": [source],
        "coefficients": [*map(tree_of, writer.coefficients)],
    }
