"""The kernel for one system of equations: its time step, and the loops around that.

Overdamped coordinates and processes take Heun's step. A coordinate with a mass drifts for half a
step, is kicked and meets its bath, and drifts again (ABOBA). Both are of second order in dt, as
long as no noise depends on a variable.
"""

import textwrap

import sympy

from sims._equations.derive import Motion
from sims._equations.program import Program
from sims._equations.symbols import Expr, call, tree_of

H = sympy.Symbol("#h")
_KERNEL = """
def advance(body, common, streams, table, steps, protocols):
    feed = np.empty((CHUNK * TILE, {feeds}, LANES), body.dtype)
    normals = np.empty((TILE, CHUNK * {normals}, LANES), np.float32)
    uniforms = np.empty((TILE, CHUNK * {uniforms}, LANES), np.float32)
    for top in range(0, len(streams), TILE):
        rows = min(TILE, len(streams) - top)
        for s in range(len(steps)):
            for p in range(protocols):
                at = (s * protocols + p) * {coefficients}
                for row in range(top, top + rows):
{jump}
            for done in range(0, steps[s], CHUNK):
                chunk, at = min(CHUNK, steps[s] - done), s * protocols * {coefficients}
                draw(streams[top : top + rows], normals, (chunk * {normals} + 1) // 2 * 2)
                draw_uniform(streams[top : top + rows], uniforms, chunk * {uniforms})
{common_coefficients}
                for k in range(chunk):
                    for i in range(rows):
                        row, turn = top + i, k * TILE + i
{common}
                for p in range(protocols):
                    at = (s * protocols + p) * {coefficients}
{own_coefficients}
                    for k in range(chunk):
                        for i in range(rows):
                            row, turn = top + i, k * TILE + i
{own}
"""


def noise_of(variable: Expr) -> Expr:
    return sympy.Symbol(f"#noise {variable}")


def before(control: Expr) -> Expr:
    return sympy.Symbol(f"#before {control}")


def flipped(variable: Expr, rate: Expr) -> Expr:
    """After a step, in which it flips an odd number of times with this chance."""
    chance = -call("expm1", -2 * rate * H) / 2
    return call("whole", variable * call("whole", 1 - 2 * call("<", noise_of(variable), chance)))


def bath_kick(velocity: Expr, damping: Expr) -> Expr:
    """What is left of a step's dW at its end. That tends to all of it as the damping vanishes."""
    time = -call("expm1", -2 * damping * H - 1e-30) / (2 * damping + 1e-30 / H)
    return sympy.sqrt(time) * noise_of(velocity)


def one_step(motion: Motion) -> dict[Expr, Expr]:
    """Each variable's change."""
    middle = {x: call("whole", x + H / 2 * v) for x, v in motion.velocity.items()}
    pushes = {
        y: f + motion.damping.get(y, 0) * y for y, f in motion.drift.items() if y not in middle
    }

    def change(y: Expr, push: Expr) -> Expr:
        noise = motion.noise[y].xreplace(middle)
        damping = motion.damping.get(y, sympy.S.Zero).xreplace(middle)
        if damping == 0:
            return H * push + noise * sympy.sqrt(H) * noise_of(y)
        loss = call("expm1", -damping * H)
        return loss * y + (1 + loss / 2) * H * push + noise * bath_kick(y, damping)

    first = {y: push.xreplace(middle) for y, push in pushes.items()}
    guess = {y: y + change(y, push) for y, push in first.items()}
    guess |= {y: flipped(y, rate.xreplace(middle)) for y, rate in motion.flip_rate.items()}
    for y, push in pushes.items():  # a guess that is already right is computed once
        if not push.free_symbols & guess.keys():
            guess[y] = call("whole", y + call("whole", change(y, first[y])))
    changes = {y: change(y, (first[y] + pushes[y].xreplace(middle | guess)) / 2) for y in pushes}
    changes = {y: call("whole", each) for y, each in changes.items()}
    changes |= {x: call("whole", H * v + H / 2 * changes[v]) for x, v in motion.velocity.items()}
    return changes | {y: guess[y] - y for y in motion.flip_rate}


def _work_of_forces(motion: Motion, changes: dict[Expr, Expr], after: dict[Expr, Expr]) -> Expr:
    """force ∘ dx in one step. Where a process shakes a force, the square of its mean over the step
    is less than the mean of its square, which the last term makes up for."""
    moved = {*motion.force, *motion.damping}
    processes, terms = {y: new for y, new in after.items() if y not in moved}, []
    for x, force in motion.force.items():
        terms.append((force + force.xreplace(after)) * changes[x] / 2)
        if x in motion.mobility:
            shake = sympy.factor_terms(force.xreplace(processes) - force)
            terms.append(motion.mobility[x] * H / 4 * shake**2)
    return sympy.Add(*terms)


def _common_variables(motion: Motion, controls: list[Expr]) -> list[Expr]:
    """Those that no control reaches."""
    steered = set(controls)
    for _ in motion.variables:
        for part in (motion.drift, motion.noise, motion.flip_rate):
            steered |= {y for y, expr in part.items() if expr.free_symbols & steered}
    return [y for y in motion.variables if y not in steered]


def block(lines: list[str], depth: int) -> str:
    return textwrap.indent("\n".join(lines or ["pass"]), "    " * depth)


def kernel_of(motion: Motion, integrands: list[Expr], names: tuple[str, ...]) -> dict[str, object]:
    """Its source with and without feedback, its fields and its coefficients."""
    controls, changes = [sympy.Symbol(name) for name in names], one_step(motion)
    after = {
        y: call("whole", y + change) if y in motion.drift else y + change
        for y, change in changes.items()
    }
    forced = _work_of_forces(motion, changes, after)
    integrals = [forced, *(H / 2 * (each + each.xreplace(after)) for each in integrands)]
    books = {sympy.Symbol(f"#{k}"): each for k, each in enumerate(integrals) if each != 0}
    common, work = _common_variables(motion, controls), sympy.Symbol("work")
    own = [*(y for y in motion.variables if y not in common), *books, work]
    places = {y: f"body, p * {len(own)} + {k}, row" for k, y in enumerate(own)}
    places |= {y: f"common, {k}, row" for k, y in enumerate(common)}
    loads = {y: f"load({place})" for y, place in places.items()}

    noisy = [y for y, noise in motion.noise.items() if noise != 0]
    noises: dict[Expr, str] = {}
    for array, variables in (("normals", noisy), ("uniforms", [*motion.flip_rate])):
        for n, y in enumerate(variables):
            noises[noise_of(y)] = f"load({array}, i, k * {len(variables)} + {n})"
    coefficients: list[Expr] = []
    own_loads, common_loads = {y: loads[y] for y in own}, {y: loads[y] for y in common}
    step = Program(coefficients, controls, own_loads, common_loads | noises)
    results = after | {book: book + gain for book, gain in books.items()}
    stores = {
        y: f"store({places[y]}, {step.value(new, y in common)})" for y, new in results.items()
    }
    jump = Program(coefficients, [*controls, *map(before, controls)], loads)
    raised = motion.potential - motion.potential.xreplace({u: before(u) for u in controls})
    jumped = f"store({places[work]}, {jump.value(work + raised)})"

    def source(feedback: bool) -> str:
        """With feedback, each trajectory has coefficients of its own."""

        def fetch(used: list[int], row: str) -> list[str]:
            return [f"c{k} = load(table, {row}, at + {k})" for k in used]

        hand_over = [f"store(feed, turn, {k}, {name})" for k, name in enumerate(step.handed_over)]
        own_lines = [*step.lines[False], *(line for y, line in stores.items() if y not in common)]
        jump_lines = [*fetch(jump.used[False], "row" if feedback else "0"), *jump.lines[False]]
        return _KERNEL.format(
            feeds=len(hand_over),
            normals=len(noisy),
            uniforms=len(motion.flip_rate),
            coefficients=len(coefficients),
            jump=block([*jump_lines, jumped], 5),
            common_coefficients=block(fetch(step.used[True], "0"), 4),
            common=block([*step.lines[True], *hand_over, *(stores[y] for y in common)], 6),
            own_coefficients=block([] if feedback else fetch(step.used[False], "0"), 5),
            own=block(fetch(step.used[False], "row") * feedback + own_lines, 7),
        )

    fields = {"own": [*map(str, own)], "common": [*map(str, common)]}
    return fields | {
        "sources": [source(False), source(True)],
        "coefficients": [*map(tree_of, coefficients)],
    }
