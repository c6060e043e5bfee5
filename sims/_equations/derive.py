"""From a potential, forces and baths to the equations of motion, work and heat."""

from dataclasses import dataclass
from typing import Any

import sympy

from sims._equations.spec import HEAT_FLOW, Equations
from sims._equations.symbols import Expr, call, symbolic, text_of, tree_of
from sims._expressions import Tree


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

    @property
    def variables(self) -> list[Expr]:
        return [*self.drift, *self.flip_rate]

    def mean_rate(self, expr: Expr) -> Expr:
        """Of the change of a function of the variables, by Itô's formula."""
        terms = [
            self.drift[y] * expr.diff(y) + self.noise[y] ** 2 * expr.diff(y, y) / 2
            for y in self.drift
        ]
        terms += [rate * (expr.xreplace({y: -y}) - expr) for y, rate in self.flip_rate.items()]
        return sympy.Add(*terms)

    @property
    def power(self) -> Expr:
        """The mean rate of the forces' work, force ∘ dx."""
        terms = [
            f * self.drift[x] + self.noise[x] ** 2 * f.diff(x) / 2 for x, f in self.force.items()
        ]
        return sympy.Add(*terms)


def motion_of(equations: Equations) -> Motion:
    motion = Motion(symbolic(equations.potential), {}, {}, {}, {}, {}, {}, {}, sympy.S.Zero)
    for name, entry in equations.coordinates.items():
        x, given = sympy.Symbol(name), {part: symbolic(tree) for part, tree in entry.items()}
        friction, temperature = given["friction"], given["temperature"]
        motion.force[x], total = given["force"], given["force"] - motion.potential.diff(x)
        if "mass" not in given:
            # The last term is what a small mass leaves behind where the friction varies.
            motion.drift[x] = total / friction + temperature * (1 / friction).diff(x)
            motion.noise[x] = sympy.sqrt(2 * temperature / friction)
            motion.mobility[x] = 1 / friction
            continue
        v, mass = sympy.Symbol(f"{name}_dot"), given["mass"]
        motion.velocity[x], motion.damping[v] = v, friction / mass
        motion.drift |= {x: v, v: total / mass - motion.damping[v] * v}
        motion.noise |= {x: sympy.S.Zero, v: sympy.sqrt(2 * friction * temperature) / mass}
        motion.kinetic += mass * v**2 / 2
    for name, entry in equations.processes.items():
        for part, tree in entry.items():
            getattr(motion, part)[sympy.Symbol(name)] = symbolic(tree)
    return motion


def _in_words(motion: Motion) -> list[str]:
    lines = [f"U = {text_of(motion.potential)}"]
    for y, drift in motion.drift.items():
        parts = [f"({text_of(drift)}) dt"] * (drift != 0)
        parts += [f"({text_of(motion.noise[y])}) dW"] * (motion.noise[y] != 0)
        lines.append(f"d{y} = {' + '.join(parts) or 0}")
    return lines + [
        f"{y} changes sign at the rate {text_of(rate)}" for y, rate in motion.flip_rate.items()
    ]


def _stiffness(motion: Motion, y: Expr) -> Expr:
    """A bound on how fast y relaxes or oscillates, which does not depend on the units."""
    drift = motion.drift
    loops = [drift[y].diff(other) * drift[other].diff(y) for other in drift]
    return sympy.Add(*(sympy.sqrt(call("abs", loop)) for loop in loops if loop != 0))


def derive(equations: Equations) -> tuple[dict[str, Any], Motion, list[Expr]]:
    """The fields of a `System` but for its kernel, the motion, and the observables' integrands."""
    motion, integrands = motion_of(equations), []
    declared = {*equations.parameters, *equations.controls, *map(str, motion.variables)}

    def special(tree: Tree) -> Expr | None:
        if tree == ("name", HEAT_FLOW) and HEAT_FLOW not in declared:
            return motion.power - motion.mean_rate(motion.potential + motion.kinetic)
        if tree[0] != "integral":
            return None
        integrands.append(symbolic(tree[1], special))
        return sympy.Symbol(f"#{len(integrands)}")

    def trees(expressions: dict[Expr, Expr]) -> dict[str, Tree]:
        return {str(key): tree_of(expr) for key, expr in expressions.items()}

    observables = {name: symbolic(tree, special) for name, tree in equations.observables.items()}
    bending = {
        y: sympy.Add(*(motion.noise[z] ** 2 * drift.diff(z, z) for z in motion.drift))
        for y, drift in motion.drift.items()
    }
    fields = {
        "drift": trees(motion.drift),
        "noise": trees(motion.noise),
        "flip_rate": trees(motion.flip_rate),
        "gradient": trees({x: motion.potential.diff(x) for x in motion.force}),
        "stiffness": trees({y: _stiffness(motion, y) for y in motion.drift}),
        "bending": trees(bending),
        "energy": tree_of(motion.potential + motion.kinetic),
        "rates": trees({f"#{k}": rate for k, rate in enumerate([motion.power, *integrands])}),
        "observables": trees(observables),
        "text": _in_words(motion),
    }
    return fields, motion, integrands
