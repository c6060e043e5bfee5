"""A crowd's equations as the four functions that `sims._kernels.crowd` runs.

Positions take the engine's step. With a mass, a velocity is kicked and meets its bath between two
half drifts (BAOAB, with the velocity half a step ahead). All else steps as for one particle.
"""

from dataclasses import replace
from typing import Any

import sympy

from sims._equations.derive import TIME, Motion, motion_of
from sims._equations.overflow import without_overflow
from sims._equations.packing import with_real_powers
from sims._equations.program import Program
from sims._equations.source import block
from sims._equations.spec import Equations, unwrapped
from sims._equations.stepping import (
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
from sims._equations.symbols import Expr, call, symbolic, tree_of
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
    """On a particle along x, or its slope for a control."""
    return sympy.Symbol(f"#pair {x} {control}")


def _carry(x: Expr) -> Expr:
    return sympy.Symbol(f"#carry {x}")


def _pair(equations: Equations) -> tuple[Expr, Expr]:
    """Of r²: the energy, shifted to 0 at the cutoff, and the force over r, which a core caps."""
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
    """Of a particle's running totals in one step."""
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


def _omens(motion: Motion, plane: list[Expr], controls: list[Expr]) -> list[Expr]:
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


def crowd_code(equations: Equations, walls: bool) -> dict[str, Any]:
    """The fields of a `Code`.

    Its tallies are the jump's work, the pair energy, ∂U/∂u after and before the jump, and omens.
    Its totals are the forces' work, the score of each control, and what noise adds to the omens.
    """
    plane, controls = ([*map(sympy.Symbol, each)] for each in (equations.plane, equations.controls))
    motion = _with_pair_forces(motion_of(equations), equations)
    energy, push = _pair(equations)
    earlier = {u: before(u) for u in controls}
    pushes = {None: push} | {u: push.diff(u) for u in controls if push.has(u)}
    steps, carries = _step(motion, plane, walls)
    changes = {y: change for y, change in steps.items() if y not in plane}
    noisy = [y for y, noise in motion.noise.items() if noise != 0]
    books = _gains(equations, motion, steps)
    fields = {y: OWN + k for k, y in enumerate([*changes, *books])}
    places = {x: k for k, x in enumerate(plane)} | fields
    places |= {_carry(x): CARRY_X + k for k, x in enumerate(plane)}
    loads = {y: f"load(body, i, {k})" for y, k in places.items()}
    for k, y in enumerate([*noisy, *motion.flip_rate]):
        loads[noise_of(y)] = f"load(noise, i, {2 * k} + turn)"
    for k, force in enumerate(_pair_force(x, u) for u in pushes for x in plane):
        loads[force] = f"load(force, i, {k})"
    counters = {R2: "r2", STEP: "spread(step)"}
    coefficients: list[Expr] = []
    pair_terms: list[str] = []

    def code(expressions: list[Expr]) -> tuple[list[str], list[str]]:
        """Lines that compute them, and their names."""
        program = Program(coefficients, [*controls, *earlier.values()], loads | counters)
        names = [program.value(each) for each in expressions]
        return [*(f"c{k} = c[{k}]" for k in program.used[False]), *program.lines[False]], names

    def pair_term(expr: Expr) -> str:
        lines, (name,) = code([expr])
        function = f"pair_{len(pair_terms)}"
        body = block([*lines, f"return {name}"], 1)
        pair_terms.append(f"\n@inline\ndef {function}(c, r2):\n{body}\n")
        return function

    def tallies_of(potential: Expr) -> list[Expr]:
        slopes = [potential.diff(u) for u in controls]
        jump = potential - potential.xreplace(earlier)
        return [jump, *slopes, *(slope.xreplace(earlier) for slope in slopes)]

    def score(u: Expr) -> Expr:
        through_pairs = {_pair_force(x): _pair_force(x, u) for x in plane} if u in pushes else {}
        terms = []
        for y in noisy:
            drift = motion.drift[y]
            slope = drift.diff(u) + sum(drift.diff(f) * g for f, g in through_pairs.items())
            terms.append(slope * sympy.sqrt(H) / motion.noise[y] * noise_of(y))
        return sympy.Add(*terms)

    omens = _omens(motion, plane, controls)
    shocks = [
        sympy.Add(*(omen.diff(y) * noise_of(y) for y in noisy if y not in plane)) for omen in omens
    ]
    forced = _work_of_forces(motion, steps)
    gains = [forced, *map(score, controls), *(each for each in shocks if each != 0)]
    results = [part for x in plane for part in (steps[x], carries[x])]
    results += [*gains, *(y + change for y, change in (changes | books).items())]
    drive, names = code([within_slice(each) for each in results])
    for k, name in zip(fields.values(), names[4 + len(gains) :], strict=True):
        drive.append(f"store(body, i, {k}, {name})")
    gained = ", ".join(f"totals[{k}] + {name}" for k, name in enumerate(names[4 : 4 + len(gains)]))
    drive.append(f"return {', '.join(names[:4])}, ({gained},)")

    jump, *slopes = tallies_of(motion.potential)
    pair_jump, *pair_slopes = tallies_of(energy)
    tally, names = code([jump, 0, *slopes, *omens])
    tally += [f"t{k} = t{k} + {name}" for k, name in enumerate(names)]
    tallied = [
        f"t{k}" + (f" + sum_over_pairs({pair_term(each)}, c, body, near)" if each != 0 else "")
        for k, each in enumerate([pair_jump, energy, *pair_slopes, *[0] * len(omens)])
    ]
    interact = [
        f"add_pair_forces({pair_term(each)}, c, force, {2 * k}, body, near)"
        for k, each in enumerate(pushes.values())
    ]
    source = _KERNEL.format(
        constants=", ".join(f"load(table, s, {k})" for k in range(len(coefficients))),
        pair_terms="".join(pair_terms),
        tallies=" = ".join(f"t{k}" for k in range(len(tallied))),
        tally=block(tally, 2),
        tallied=", ".join(tallied),
        interact=block(interact, 1),
        drive=block(drive, 1),
        zeros="zero, " * len(gains),
        sizes=(len(tallied), 2 * len(pushes), len(noisy), len(motion.flip_rate)),
    )
    return {
        "own": [str(y) for y in places if y not in fields] + [*map(str, fields)],
        "common": [],
        "sources": [source],
        "coefficients": [*map(tree_of, coefficients)],
    }
