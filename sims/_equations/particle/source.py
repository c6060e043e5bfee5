"""The source of one particle's kernel: the loops around its time step."""

from typing import Any

import sympy

from sims._equations.language.spec import Equations
from sims._equations.symbolic.derive import TIME, Motion, motion_of
from sims._equations.symbolic.program import Program, places_of_patterns
from sims._equations.symbolic.stepping import (
    ALONG,
    STEP,
    TICK,
    Values,
    before,
    integrals_in_step,
    noise_of,
    one_step,
    stopped_at_walls,
    within_slice,
    work_in_step,
)
from sims._equations.symbolic.symbols import Expr, call, tree_of
from sims._equations.symbolic.system import block

_KERNEL = """
def advance(body, common, streams, table, steps, other_steps, protocols):
    fields = {fields}  # of the table, for each slice and protocol
    feed = np.empty((CHUNK * TILE, {feeds}, LANES), body.dtype)
    normals = np.empty((TILE, CHUNK * {normals}, LANES), np.float32)
    uniforms = np.empty((TILE, CHUNK * {uniforms}, LANES), np.float32)
    for top in range(0, len(streams), TILE):
        rows = min(TILE, len(streams) - top)
        for s in range(len(steps)):
            for p in range(protocols):
                at = (s * protocols + p) * fields
                for row in range(top, top + rows):
{jump}
            for done in range(0, steps[s], CHUNK):
                chunk, at = min(CHUNK, steps[s] - done), s * protocols * fields
                mine = streams[top : top + rows]
                if other_steps[s]:
                    draw_on_shared_path(
                        mine, normals, uniforms, (np.int64({normals}), np.int64({uniforms})),
                        (done, done + chunk), steps[s], other_steps[s],
                    )
                else:
                    draw(mine, normals, (chunk * {normals} + 1) // 2 * 2)
                    draw_uniform(mine, uniforms, chunk * {uniforms})
{common_coefficients}
                for k in range(chunk):
                    for i in range(rows):
                        row, turn = top + i, k * TILE + i
{common}
                for p in range(protocols):
                    at = (s * protocols + p) * fields
{own_coefficients}
                    for k in range(chunk):
                        for i in range(rows):
                            row, turn = top + i, k * TILE + i
{own}
"""


def _steered_variables(motion: Motion, controls: list[Expr]) -> set[Expr]:
    """Those that a control reaches. The others are the same under every protocol."""
    steered = set(controls)
    for _ in motion.variables:
        for part in (motion.drift, motion.noise, motion.flip_rate):
            steered |= {y for y, expr in part.items() if expr.free_symbols & steered}
    return steered - set(controls)


def _after_a_step(motion: Motion, steered: set[Expr], walls: bool) -> Values:
    """The new values of the variables, and of the running totals that ever change."""
    changes = one_step(motion, walls)
    if walls:
        changes = stopped_at_walls(motion, changes, steered)
    after = {y: y + change for y, change in changes.items()}
    after |= {y: call("whole", after[y]) for y in motion.drift}
    with_time = after | {TIME: TIME + TICK}
    work = work_in_step(motion, changes, with_time)
    gains = work | integrals_in_step(motion, changes, with_time, work)
    totals = {total: total + gain for total, gain in gains.items() if gain != 0}
    return {y: within_slice(new) for y, new in (after | totals).items()}


def particle_code(equations: Equations, walls: bool) -> dict[str, Any]:
    """The fields of a `Code`."""
    motion = motion_of(equations)
    work = sympy.Symbol("work")
    controls = [sympy.Symbol(name) for name in equations.controls]
    steered = _steered_variables(motion, controls)
    results = _after_a_step(motion, steered, walls)
    common = [y for y in motion.variables if y not in steered]
    totals = [y for y in results if y not in motion.variables]
    own = [*(y for y in motion.variables if y in steered), *totals, work]
    places = {y: f"body, p * {len(own)} + {k}, row" for k, y in enumerate(own)}
    places |= {y: f"common, {k}, row" for k, y in enumerate(common)}
    loads = {y: f"load({place})" for y, place in places.items()}

    normals = [noise_of(y) for y, noise in motion.noise.items() if noise != 0]
    uniforms = [noise_of(y) for y in motion.flip_rate]
    if any(new.has(ALONG) for new in results.values()):
        uniforms.append(ALONG)
    common_loads = {y: loads[y] for y in common} | {STEP: "spread(done + k)"}
    for array, numbers in (("normals", normals), ("uniforms", uniforms)):
        for n, number in enumerate(numbers):
            common_loads[number] = f"load({array}, i, k * {len(numbers)} + {n})"
    coefficients: list[Expr] = []
    patterns = places_of_patterns(equations, "table, table_row", "at + fields")
    step = Program(coefficients, controls, {y: loads[y] for y in own}, common_loads, patterns)
    stores = {
        y: f"store({places[y]}, {step.value(new, y in common)})" for y, new in results.items()
    }
    jump = Program(coefficients, [*controls, *map(before, controls)], loads, patterns=patterns)
    raised = motion.potential - motion.potential.xreplace({u: before(u) for u in controls})
    jumped = f"store({places[work]}, {jump.value(work + raised)})"

    def source(feedback: bool) -> str:
        """With feedback, each trajectory has coefficients of its own."""

        def fetch(used: list[int], row: str) -> list[str]:
            return [f"c{k} = load(table, {row}, at + {k})" for k in used]

        hand_over = [f"store(feed, turn, {k}, {name})" for k, name in enumerate(step.handed_over)]
        common_lines = [*step.common.lines, *hand_over, *(stores[y] for y in common)]
        own_lines = [*step.own.lines, *(line for y, line in stores.items() if y not in common)]
        chosen_row = f"table_row = {'row' if feedback else 0}"
        jump_lines = [chosen_row, *fetch(jump.own.coefficients, "table_row"), *jump.own.lines]
        before_loop = [chosen_row, *fetch(step.own.coefficients, "table_row")]
        if feedback:
            before_loop, own_lines = [], before_loop + own_lines
        return _KERNEL.format(
            feeds=len(hand_over),
            normals=len(normals),
            uniforms=len(uniforms),
            fields=len(coefficients) + 2 * equations.node_count,
            jump=block([*jump_lines, jumped], 5),
            common_coefficients=block(fetch(step.common.coefficients, "0"), 4),
            common=block(common_lines, 6),
            own_coefficients=block(before_loop, 5),
            own=block(own_lines, 7),
        )

    fields = {"own": [*map(str, own)], "common": [*map(str, common)]}
    return fields | {
        "sources": [source(False), source(True)],
        "coefficients": [*map(tree_of, coefficients)],
    }
