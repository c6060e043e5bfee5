"""One time step of a crowd's particle, and what it adds to the running totals.

Overdamped coordinates take the engine's step. With a mass, a velocity is kicked and meets its bath
between two half drifts (BAOAB, with the velocity half a step ahead). Processes and directions step
as for one particle.
"""

from dataclasses import replace

import sympy

from sims._equations.crowd.gathering import (
    R2,
    Gathering,
    Item,
    of_pair,
    on_side,
    within_range,
)
from sims._equations.language.crowd import pair_energy
from sims._equations.language.spec import PAIR_ENERGY, Equations, apart, unwrapped
from sims._equations.symbolic.derive import TIME, Motion, motion_of
from sims._equations.symbolic.stepping import (
    FORCES_WORK,
    PROCESS_WORK,
    TICK,
    TIME_WORK,
    H,
    Values,
    bath_kick,
    change_through,
    noise_of,
    one_step,
    pushes_of,
    stopped_at_walls,
    through_processes,
)
from sims._equations.symbolic.symbols import Expr, call, symbolic

MOMENTUM, CAP = sympy.symbols(["#momentum", "#cap"])


def carry(x: Expr) -> Expr:
    """The part of a coordinate's next move that is already known."""
    return sympy.Symbol(f"#carry {x.name}")


def last_change(y: Expr) -> Expr:
    return sympy.Symbol(f"#last {y.name}")


def _with_few_products(push: Expr) -> Expr:
    """The highest power of r² that all its terms share is taken out."""
    terms = sympy.Add.make_args(sympy.expand_mul(push, deep=False))
    powers = [term.as_coeff_exponent(R2)[1] for term in terms]
    shared = R2 ** max((k for k in powers if k.is_number), default=0)
    return shared * call("whole", sympy.Add(*(term / shared for term in terms)))


def _pair_forces(equations: Equations, gathering: Gathering) -> Values:
    """The sum of −∂V/∂q_i for each coordinate q. Where the repulsion is capped, all of them are."""
    energy = of_pair(pair_energy(equations.pair, equations.space))
    cutoff = symbolic(equations.pair["cutoff"])
    push = _with_few_products(-2 * energy.diff(R2))  # the force over r
    capped = call("min", push, CAP)
    share = call("if_less", CAP, push, CAP / push, 1)
    forces = {}
    for name in equations.coordinates:
        q, d = sympy.Symbol(name), sympy.Symbol(apart(name))
        sideways = energy.diff(d) - energy.diff(on_side(q, "i"))
        term = within_range(share * sideways, cutoff) if sideways != 0 else sympy.S.Zero
        if name in equations.space:
            term -= within_range(capped, cutoff) * d
        forces[q] = gathering.named(Item("sum", term, cutoff))
    return forces


def _crowds_motion(equations: Equations, gathering: Gathering) -> Motion:
    """A lone particle's, with the pair forces, and the drift of a friction that has sums."""
    motion = motion_of(equations)
    forces = _pair_forces(equations, gathering) if equations.pair else {}
    for name, entry in equations.coordinates.items():
        x = sympy.Symbol(name)
        force = forces.get(x, 0)
        temperature = symbolic(entry["temperature"])
        if (v := motion.velocity.get(x)) is None:
            motion.drift[x] += force * motion.mobility[x]
            motion.drift[x] += temperature * gathering.through_sums(motion.mobility[x], x)
        else:
            mass = symbolic(entry["mass"])
            motion.drift[v] += force / mass
            motion.drift[v] += temperature * gathering.through_sums(motion.damping[v], v) / mass
    return motion


class Step:
    """`changes` are those of the variables, and `carries` the new carries.

    `gains` go to a particle's own totals, and `totals` to the crowd's. Some work needs the sums
    after the step. That is `owed`, in terms of the last changes, and is found in the next step.
    """

    def __init__(self, equations: Equations, gathering: Gathering, walls: bool) -> None:
        self._equations, self._gathering = equations, gathering
        self.motion = _crowds_motion(equations, gathering)
        self.changes, self.carries = self._changes(walls)
        self.gains = self._gains()
        self.totals, self.owed = self._work()

    def _changes(self, walls: bool) -> tuple[Values, Values]:
        motion = self.motion
        placed = [x for x in motion.force if not any(x in each for each in motion.directions)]
        taken = {*placed, *motion.damping}
        rest = {y: drift for y, drift in motion.drift.items() if y not in taken}
        changes = one_step(replace(motion, drift=rest, velocity={}), walls)
        pushes = pushes_of(motion, walls)
        kicks = {}
        # A force that depends on the velocities, such as a magnetic one, gets the midpoint rule.
        halfway = {v: call("whole", v + H / 2 * pushes[v]) for v in motion.damping}
        for x in placed:
            if (v := motion.velocity.get(x)) is None:
                kick = motion.noise[x] * sympy.sqrt(H) / 2 * noise_of(x)
                kicks[x] = call("whole", (1 - MOMENTUM) * kick)
                drift = call("whole", (1 - MOMENTUM) * H * pushes[x])
                changes[x] = call("whole", drift + kicks[x] + carry(x))
                continue
            damping = motion.damping[v]
            kicked = call("whole", v + H * pushes[v].xreplace(halfway))
            bathed = call("exp", -damping * H) * kicked + motion.noise[v] * bath_kick(v, damping)
            changes[x] = call("whole", H / 2 * (kicked + bathed))
            changes[v] = bathed - v
        if walls:
            changes = stopped_at_walls(motion, changes, set(changes))
        return changes, {carry(x): kick + MOMENTUM * changes[x] for x, kick in kicks.items()}

    def _gains(self) -> Values:
        sides = {sympy.Symbol(x): symbolic(side) for x, side in self._equations.box.items()}
        wrapped = {x: x - side * call("floor", x / side) for x, side in sides.items()}
        gains = {name: H * f.xreplace(wrapped) for name, f in self.motion.integrands.items()}
        followed = {sympy.Symbol(unwrapped(x.name)): self.changes[x] for x in sides}
        return gains | (followed if self._equations.snapshots else {})

    def _work(self) -> tuple[Values, Values]:
        """The forces' is force ∘ dx. A velocity is that of the step, so a magnetic force does
        none."""
        motion, changes = self.motion, self.changes
        during = {v: changes[x] / H for x, v in motion.velocity.items()}
        moved = {x: x + changes[x] for x in motion.force}
        now = owed = sympy.S.Zero
        for x, force in motion.force.items():
            now += force.xreplace(during) / 2 * changes[x]
            if self._gathering.used_in(force):
                owed += force / 2 * last_change(x)
            else:
                now += force.xreplace(during | moved) / 2 * changes[x]
        # A position feels a process, or the time, only from the next step on.
        after = {y: call("whole", y + change) for y, change in changes.items()} | {
            TIME: TIME + TICK
        }
        totals = {
            FORCES_WORK: now,
            PROCESS_WORK: through_processes(motion, motion.potential, after, sympy.S.Zero),
            TIME_WORK: change_through(motion.potential, [TIME], after, sympy.S.Zero),
        }
        return totals, {FORCES_WORK: owed, PROCESS_WORK: self._work_of_processes_on_pairs()}

    def _work_of_processes_on_pairs(self) -> Expr:
        if not (item := self._gathering.items.get(sympy.Symbol(PAIR_ENERGY))):
            return sympy.S.Zero
        earlier = {
            on_side(y, side): call("whole", on_side(y, side) - on_side(last_change(y), side))
            for y in (*self.motion.processes, *self.motion.flip_rate)
            for side in "ij"
        }
        return self._gathering.named(item._replace(term=item.term - item.term.xreplace(earlier)))
