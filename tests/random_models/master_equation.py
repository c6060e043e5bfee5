"""One overdamped coordinate u and a flip s on a grid. It shares no code with the product.

The current is J = −μ [(U′ − f) p + (T p)′], by Scharfetter and Gummel's rule. Time goes in implicit
Euler steps, with Richardson's extrapolation. Python itself evaluates the expressions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu
from scipy.special import exprel

FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt", "pi")}
FUNCTIONS |= {"max": np.maximum, "min": np.minimum}
CELLS = 600


def value(text, **names):
    with np.errstate(all="ignore"):
        return eval(str(text).replace("^", "**"), dict(FUNCTIONS), names) + 0.0 * names["u"]


@dataclass
class Particle:
    potential: str
    low: float
    high: float
    force: str = "0"
    friction: str = "1"
    temperature: str = "1"
    flip_rate: str | None = None
    flips_do_work: bool = False
    ring: bool = False

    def __post_init__(self):
        self.width = (self.high - self.low) / CELLS
        signs = [1, -1] if self.flip_rate else [1]
        self.u = np.tile(self.low + self.width * (np.arange(CELLS) + 0.5), len(signs))
        self.s = np.repeat(signs, CELLS)
        cell = np.arange(len(self.u))
        self.right = cell - cell % CELLS + (cell + 1) % CELLS
        self.is_open = self.ring | (self.right > cell)
        self.steps = {}
        self.flipped = (cell + CELLS) % len(cell)

    def on_grid(self, text, c, t, shift=0):
        return value(text, u=self.u + shift * self.width, s=self.s, c=c, t=t)

    def rates(self, c, t):
        """The generator, and the rates of distance, the force's work and process work by cell."""
        energy, hot = self.on_grid(self.potential, c, t), self.on_grid(self.temperature, c, t)
        push = self.on_grid(self.force, c, t, 0.5) * self.width
        rise = (energy[self.right] - energy - push) / self.on_grid(self.temperature, c, t, 0.5)
        hop = self.is_open / self.on_grid(self.friction, c, t, 0.5) / self.width**2
        up, down = hop * hot / exprel(rise), hop * hot[self.right] / exprel(-rise)
        flip = self.on_grid(self.flip_rate or 0, c, t)
        cell = np.arange(len(energy))
        targets, sources = np.r_[self.right, cell, self.flipped], np.r_[cell, self.right, cell]
        moves = sparse.csc_array((np.r_[up, down, flip], (targets, sources)))

        def per_hop(amount):
            return up * amount - np.bincount(self.right, down * amount)

        flips = self.flips_do_work * flip * (energy[self.flipped] - energy)
        totals = np.array([per_hop(self.width), per_hop(push), flips])
        return (moves - sparse.diags_array(moves.sum(axis=0))).tocsc(), totals

    def steady_state(self, c):
        """With the slowest rate of relaxation."""
        rates, vectors = eigs(self.rates(c, 0)[0], 3, sigma=1e-3, v0=np.ones(len(self.u)))
        order = np.argsort(-rates.real)
        p = vectors[:, order[0]].real
        return p / p.sum(), -rates[order[1]].real

    def _step(self, c, t, h):
        """Kept, since a cycle takes the same steps in each of its periods."""
        if (c, t, h) not in self.steps:
            generator, rates = self.rates(c, t)
            solver = splu(sparse.eye_array(len(self.u), format="csc") - h * generator)
            self.steps[c, t, h] = solver, rates, self.on_grid(self.potential, c, t)
        return self.steps[c, t, h]

    def _play(self, p, times, values, first, final, observables, steps):
        """`first` is the control and the time before the protocol."""
        driven = "t" in (self.potential + self.force).replace("tanh", "").replace("sqrt", "")
        energy = self.on_grid(self.potential, *first)
        stored, work, totals, found = -energy @ p, 0, np.zeros(3), dict.fromkeys(observables, 0)
        for begins, ends, c in zip(times[:-1], times[1:], values, strict=True):
            h = (ends - begins) / steps
            for step, t in enumerate(begins + h * np.arange(1, steps + 1)):
                if driven or not step:
                    solver, rates, new_energy = self._step(c, t, h)
                    work += (new_energy - energy) @ p
                    energy = new_energy
                p = solver.solve(p)
                totals += h * rates @ p
                for name, (kind, text) in observables.items():
                    if kind == "integral":
                        found[name] += h * self.on_grid(text, c, t) @ p
            for name, (kind, text) in observables.items():
                if kind == "final" or (kind == "midway" and np.isclose(ends, times[-1] / 2)):
                    found[name] = self.on_grid(text, c, ends) @ p
        last = self.on_grid(self.potential, final, times[-1])
        work += (last - energy) @ p
        heat = work + totals[1] + totals[2] - (stored + last @ p)
        return p, found | {
            "work": work,
            "heat": heat,
            "moved": totals[0],
            "process_work": totals[2],
        }

    def means(self, times, values, initial, final, observables):
        """Without `initial`, those of one period of a cycle."""
        first = (values[-1], times[-1]) if initial is None else (initial, 0)
        results, start = [], self.steady_state(first[0])[0]
        for steps in (60, 120):
            p, change = start, 1
            while change > 1e-5:
                later, found = self._play(p, times, values, first, final, observables, steps)
                p, change = later, np.abs(later - p).sum() * (initial is None)
            results.append(found)
            start = p if initial is None else start
        return {name: 2 * results[1][name] - results[0][name] for name in results[0]}
