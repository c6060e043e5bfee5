"""From a potential, forces and baths to the equations of motion, work and heat."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from sims._equations.language import spec
from sims._equations.language.spec import Equations
from sims._equations.symbolic.overflow import without_overflow
from sims._equations.symbolic.symbols import Expr, call, symbolic, text_of, tree_of
from sims._expressions import Tree

TIME = sympy.Symbol(spec.TIME)
HEAT_FLOW = sympy.Symbol(spec.HEAT_FLOW)


@dataclass
class Motion:
    """dy = drift dt + noise dW in Itô's sense for each variable y, or else it flips at a rate."""

    potential: Expr
    drift: dict[Expr, Expr]
    noise: dict[Expr, Expr]
    flip_rate: dict[Expr, Expr]
    force: dict[Expr, Expr]  # on each coordinate, beside the potential's
    mobility: dict[Expr, Expr]  # of each coordinate without a mass
    velocity: dict[Expr, Expr]  # of each coordinate with a mass
    damping: dict[Expr, Expr]  # friction over mass, for each velocity
    kinetic: Expr
    integrands: dict[Expr, Expr]  # of the observables, by the name of their integral
    directions: list[list[Expr]]  # the components of each unit vector

    @property
    def variables(self) -> list[Expr]:
        return [*self.drift, *self.flip_rate]

    @property
    def processes(self) -> list[Expr]:
        """Those that drift and diffuse."""
        return [y for y in self.drift if y not in self.force and y not in self.damping]

    @property
    def energy(self) -> Expr:
        return self.potential + self.kinetic

    def rate_through(self, y: Expr, expr: Expr) -> Expr:
        """The mean rate at which one variable changes a function, by Itô's formula."""
        if y in self.flip_rate:
            return self.flip_rate[y] * (expr.xreplace({y: -y}) - expr)
        return self.drift[y] * expr.diff(y) + self.noise[y] ** 2 * expr.diff(y, y) / 2

    @property
    def power_of_forces(self) -> Expr:
        """The mean rate of force ∘ dx."""
        terms = [
            f * self.drift[x] + self.noise[x] ** 2 * f.diff(x) / 2 for x, f in self.force.items()
        ]
        return sympy.Add(*terms)

    @property
    def power_of_processes(self) -> Expr:
        """The mean rate at which they change U, but for flips that exchange heat."""
        terms = [self.rate_through(y, self.potential) for y in self.processes]
        terms += [is_driven(s) * self.rate_through(s, self.potential) for s in self.flip_rate]
        return sympy.Add(*terms)

    @property
    def heat_flow(self) -> Expr:
        """The mean rate of the heat. The work of t goes into U at once, so it drops out."""
        stored = sympy.Add(*(self.rate_through(y, self.energy) for y in self.variables))
        return spec.first_law(0, self.power_of_forces, self.power_of_processes, stored)

    def mean_integrand(self, integrand: Expr) -> Expr:
        """In weight ∘ dQ, the same noise moves the weight and gives off the heat (Stratonovich)."""
        weight = integrand.diff(HEAT_FLOW)
        correction = sympy.S.Zero
        if not weight.has(HEAT_FLOW):
            for y in [*self.force, *self.damping]:
                heat_per_move = self.force.get(y, 0) - self.energy.diff(y)
                correction += self.noise[y] ** 2 / 2 * weight.diff(y) * heat_per_move
        return integrand.xreplace({HEAT_FLOW: self.heat_flow}) + correction

    def stiffness(self, y: Expr) -> Expr:
        """A bound on how fast y relaxes or oscillates, which does not depend on the units."""
        loops = [self.drift[y].diff(other) * self.drift[other].diff(y) for other in self.drift]
        return sympy.Add(*(sympy.sqrt(call("abs", loop)) for loop in loops if loop != 0))


def is_driven(flip: Expr) -> Expr:
    return sympy.Symbol(spec.driven(flip.name))


def _motion(equations: Equations, read: Callable[[Tree], Expr]) -> Motion:
    integrands = {sympy.Symbol(name): read(tree) for name, tree in equations.integrands.items()}
    directions = [[*map(sympy.Symbol, components)] for components in equations.directions]
    potential, no_energy = read(equations.potential), sympy.S.Zero
    motion = Motion(potential, {}, {}, {}, {}, {}, {}, {}, no_energy, integrands, directions)
    for name, entry in equations.coordinates.items():
        x = sympy.Symbol(name)
        given = {part: read(tree) for part, tree in entry.items()}
        friction, temperature = given["friction"], given["temperature"]
        motion.force[x] = given["force"]
        total = given["force"] - motion.potential.diff(x)
        if "mass" not in given:
            # The last term is what a small mass leaves behind where the friction varies.
            motion.drift[x] = total / friction + temperature * (1 / friction).diff(x)
            motion.noise[x] = sympy.sqrt(2 * temperature / friction)
            motion.mobility[x] = 1 / friction
            continue
        v = sympy.Symbol(f"{name}_dot")
        mass = given["mass"]
        motion.velocity[x], motion.damping[v] = v, friction / mass
        # The last term keeps Maxwell's distribution where the friction depends on the velocity.
        acceleration = total / mass - friction / mass * v + temperature * friction.diff(v) / mass**2
        motion.drift |= {x: v, v: acceleration}
        motion.noise |= {x: sympy.S.Zero, v: sympy.sqrt(2 * friction * temperature) / mass}
        motion.kinetic += mass * v**2 / 2
    for name, entry in equations.processes.items():
        for part, tree in entry.items():
            getattr(motion, part)[sympy.Symbol(name)] = read(tree)
    return motion


def motion_of(equations: Equations) -> Motion:
    variables = [*equations.coordinates, *equations.processes, spec.TIME]
    variables += [f"{x}_dot" for x in equations.coordinates]
    return _motion(equations, lambda tree: symbolic(without_overflow(tree, variables)))


def _in_words(equations: Equations) -> list[str]:
    motion = _motion(equations, symbolic)
    lines = [f"U = {text_of(motion.potential)}"]
    for y, drift in motion.drift.items():
        terms = {"dt": drift, "dW": motion.noise[y]}
        parts = [f"({text_of(factor)}) {step}" for step, factor in terms.items() if factor != 0]
        lines.append(f"d{y} = {' + '.join(parts) or 0}")
    for y, rate in motion.flip_rate.items():
        lines.append(f"{y} changes sign at the rate {text_of(rate)}")
    if equations.pair:
        potential, cutoff = (text_of(symbolic(equations.pair[k])) for k in ("potential", "cutoff"))
        shifted = f"V(r) − V({cutoff}) to U, with V = {potential}"
        lines.append(f"Each pair closer than {cutoff} adds {shifted}")
    for name in equations.gathered_in(*equations.trees):
        kind, term, within = equations.gathered[name]
        line = f"{name} is the {kind} of {text_of(symbolic(term))}"
        lines.append(f"{line} within {text_of(symbolic(within))}" if kind == "sum" else line)
    return [spec.as_written(line) for line in lines]


def _trees(expressions: dict[Expr, Expr]) -> dict[str, Tree]:
    return {str(key): tree_of(expr) for key, expr in expressions.items()}


def derive(equations: Equations) -> dict[str, Any]:
    """The fields of a `System`."""
    motion = motion_of(equations)
    bending = {
        y: sympy.Add(*(motion.noise[z] ** 2 * drift.diff(z, z) for z in motion.drift))
        for y, drift in motion.drift.items()
    }
    rates = {
        spec.FORCES_WORK: motion.power_of_forces,
        spec.PROCESS_WORK: motion.power_of_processes,
        spec.TIME_WORK: motion.potential.diff(TIME),
    }
    rates |= {name: motion.mean_integrand(each) for name, each in motion.integrands.items()}
    return {
        "potential": tree_of(motion.potential),
        "energy": tree_of(motion.energy),
        "drift": _trees(motion.drift),
        "noise": _trees(motion.noise),
        "flip_rate": _trees(motion.flip_rate),
        "gradient": _trees({x: motion.potential.diff(x) for x in motion.force}),
        "stiffness": _trees({y: motion.stiffness(y) for y in motion.drift}),
        "bending": _trees(bending),
        "rates": _trees(rates),
        "text": _in_words(equations),
    }
