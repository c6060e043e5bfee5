"""One time step of a system of equations, and the work and the heat in it.

Overdamped coordinates and processes take Heun's step. A coordinate with a mass drifts for half a
step, is kicked and meets its bath, and drifts again (ABOBA; Leimkuhler and Matthews, 2013). Both
are of second order in dt, as long as no noise depends on a variable.
"""

import sympy

from sims._equations.language import spec
from sims._equations.symbolic.derive import HEAT_FLOW, TIME, Motion, is_driven
from sims._equations.symbolic.symbols import Expr, call

Values = dict[Expr, Expr]
H = sympy.Symbol("#h")
TICK = sympy.Symbol("#tick")  # by which t advances in a step: h, or 0 while the start settles
STEP = sympy.Symbol("#step")  # its number within the slice
ALONG = sympy.Symbol("#along")  # a uniform random number
FORCES_WORK, PROCESS_WORK, TIME_WORK = map(
    sympy.Symbol, (spec.FORCES_WORK, spec.PROCESS_WORK, spec.TIME_WORK)
)


def noise_of(variable: Expr) -> Expr:
    return sympy.Symbol(f"#noise {variable}")


def before(control: Expr) -> Expr:
    return sympy.Symbol(f"#before {control}")


def within_slice(expr: Expr) -> Expr:
    """A kernel's t is the slice's start. Counting the steps from there adds up no rounding."""
    return sympy.sympify(expr).xreplace({TIME: call("whole", TIME + TICK * STEP)})


def flipped(variable: Expr, rate: Expr) -> Expr:
    """After a step, by the master equation of two states."""
    both_ways = rate + rate.xreplace({variable: -variable})
    share = rate / (both_ways + 1e-30 / H) if rate.has(variable) else sympy.S.Half
    chance = -share * call("expm1", -both_ways * H)
    return call("whole", variable * call("whole", 1 - 2 * call("<", noise_of(variable), chance)))


def bath_kick(velocity: Expr, damping: Expr) -> Expr:
    """What is left of a step's dW at its end. That tends to all of it as the damping vanishes."""
    time = -call("expm1", -2 * damping * H - 1e-30) / (2 * damping + 1e-30 / H)
    return sympy.sqrt(time) * noise_of(velocity)


def pushes_of(motion: Motion, walls: bool) -> Values:
    """The drifts without the damping, which is integrated exactly.

    Close to a wall a force is too stiff for any step, and would fling the particle away. There it
    is scaled down to what is stable, like the tamed drift of Hutzenthaler, Jentzen and Kloeden.
    """
    pushes = {y: f + motion.damping.get(y, 0) * y for y, f in motion.drift.items()}
    pushes = {y: push for y, push in pushes.items() if y not in motion.velocity}
    if walls:
        position = {v: x for x, v in motion.velocity.items()}
        for y, push in pushes.items():
            stiffness = H**2 * push.diff(position[y]) if y in position else H * push.diff(y)
            pushes[y] = call("whole", push) / call("max", call("abs", stiffness), 1)
    return pushes


def one_step(motion: Motion, walls: bool) -> Values:
    """Each variable's change."""
    middle = {x: call("whole", x + H / 2 * v) for x, v in motion.velocity.items()}
    pushes = pushes_of(motion, walls)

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
    guess[TIME] = TIME + TICK
    for y, push in pushes.items():  # a guess that is already right is computed once
        if not push.free_symbols & guess.keys():
            guess[y] = call("whole", y + call("whole", change(y, first[y])))
    changes = {y: change(y, (first[y] + pushes[y].xreplace(middle | guess)) / 2) for y in pushes}
    changes = {y: call("whole", each) for y, each in changes.items()}
    changes |= {x: call("whole", H * v + H / 2 * changes[v]) for x, v in motion.velocity.items()}
    for components in motion.directions:
        changes |= _on_sphere(motion, components, changes)
    return changes | {y: guess[y] - y for y in motion.flip_rate}


def _on_sphere(motion: Motion, components: list[Expr], changes: Values) -> Values:
    """A unit vector's changes, such that it keeps its length. Kicks of variance σ² leave
    ⟨cos⟩ = 1 − σ², and the factor on them makes that exp(−σ²) to second order."""
    factor = 1 - motion.noise[components[0]] ** 2 * H / 4
    moved = {y: call("whole", y + factor * changes[y]) for y in components}
    shrink = call("whole", 1 / sympy.sqrt(sum(each**2 for each in moved.values())))
    return {y: call("whole", moved[y] * shrink - y) for y in components}


def stopped_at_walls(motion: Motion, changes: Values, steered: set[Expr]) -> Values:
    """A step that ends where the equations are undefined is not taken, and a velocity reverses.

    Variables that no control reaches are shared by the protocols, so only their own walls count.
    """
    after = {y: call("whole", y + change) for y, change in changes.items()}
    stopped = dict(changes)
    for own in (steered, changes.keys() - steered):
        group = [y for y in changes if y in own and y in motion.drift]
        parts = [motion.noise[y] + motion.drift[y] for y in group]
        if own is steered and motion.potential.free_symbols & set(group):
            parts.append(motion.potential)
        size = call("abs", sympy.Add(*parts).xreplace(after))
        for y in group:
            bounce = -2 * y if y in motion.damping else 0
            stopped[y] = call("if_less", size, sympy.Symbol("#infinity"), changes[y], bounce)
    return stopped


def change_through(expr: Expr, moving: list[Expr], after: Values, share_before: Expr) -> Expr:
    """What some variables change in a step, with the others as they were before it or after."""
    new = {y: after[y] for y in moving}
    others = {y: value for y, value in after.items() if y not in moving}
    early = expr.xreplace(new) - expr
    late = expr.xreplace(after) - expr.xreplace(others)
    return share_before * early + (1 - share_before) * late


def through_processes(motion: Motion, expr: Expr, after: Values, share_before: Expr) -> Expr:
    """What they change, but for flips that exchange heat."""
    total = change_through(expr, motion.processes, after, share_before)
    for s in motion.flip_rate:
        total += is_driven(s) * change_through(expr, [s], after, share_before)
    return total


def work_in_step(motion: Motion, changes: Values, after: Values) -> Values:
    """The work of the forces, force ∘ dx, and what processes and t put into U."""
    forces = sympy.S.Zero
    processes = through_processes(motion, motion.potential, after, sympy.S.Half)
    shaken = {y: after[y] for y in (*motion.processes, *motion.flip_rate)}
    for x, force in motion.force.items():
        forces += (force + force.xreplace(after)) * changes[x] / 2
        if x not in motion.mobility:
            continue
        # Heun's step moves x by a force's mean over the step. Where a process shakes the force,
        # the square of that mean is less than the mean of the square, and these terms make it up.
        pull = -motion.potential.diff(x)
        shake = sympy.factor_terms(force.xreplace(shaken) - force)
        missed = motion.mobility[x] * H / 4 * (shake + pull.xreplace(shaken) - pull)
        forces += missed * shake
        processes += missed * through_processes(motion, pull, after, sympy.S.One)
    time = change_through(motion.potential, [TIME], after, sympy.S.Half)
    return {FORCES_WORK: forces, PROCESS_WORK: processes, TIME_WORK: time}


def integrals_in_step(motion: Motion, changes: Values, after: Values, work: Values) -> Values:
    """What a step adds to each integral, by the trapezoidal rule. A weight on the heat is averaged
    along the step (Stratonovich)."""
    stored = motion.energy.xreplace(after) - motion.energy
    heat = spec.first_law(work[TIME_WORK], work[FORCES_WORK], work[PROCESS_WORK], stored)
    heat = call("whole", heat)
    # Two random points give that mean without bias, even for a weight that has a step.
    early = {y: call("whole", y + ALONG / 2 * changes[y]) for y in motion.drift}
    late = after | {y: call("whole", after[y] - ALONG / 2 * changes[y]) for y in motion.drift}
    # The heat is not spread evenly along the step.
    uneven = sympy.S.Zero
    for y in [*motion.force, *motion.damping]:
        heat_per_move = motion.force.get(y, sympy.S.Zero) - motion.energy.diff(y)
        uneven += (heat_per_move.xreplace(early) - heat_per_move.xreplace(late)) * changes[y] / 4
    gains = {}
    for name, integrand in motion.integrands.items():
        weight = integrand.diff(HEAT_FLOW)
        rest = integrand.xreplace({HEAT_FLOW: sympy.S.Zero})
        if weight.has(HEAT_FLOW) or integrand.has(HEAT_FLOW) != (weight != 0):
            weight = sympy.S.Zero
            rest = integrand.xreplace({HEAT_FLOW: motion.heat_flow})
        gains[name] = H / 2 * (rest + rest.xreplace(after))
        first = weight.xreplace(early)
        second = weight.xreplace(late)
        gains[name] += (first + second) / 2 * heat + (first - second) * call("whole", uneven)
    return gains
