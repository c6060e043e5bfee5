"""Master equations that are hard to solve, each with a short search, which finds weak spots.

The reference takes whole transition matrices in arithmetic without subtraction, and integrates
each cell's capacity and resistance on a fine line. It shares no code with the product.
"""

import itertools
import tempfile
from unittest.mock import patch

import numpy as np

import ga_mpi
from random_models.draw import number, pick
from random_models.master_equation import value

CELLS, POINTS = 240, 600  # and points in each


class Line:
    """One of the faces lies at u = `face`, beyond which the observable is 1."""

    def __init__(self, potential, face, reach):
        width = 2 * reach / CELLS
        self.u = face + width * (np.arange(CELLS * POINTS) + 0.5 - CELLS * POINTS / 2) / POINTS
        self.potential, self.step = potential, width / POINTS
        self.observable = np.arange(CELLS) >= CELLS / 2

    def at(self, c):
        """Each state's free energy, and the rates from each state to each."""
        energy = np.minimum(value(self.potential, u=self.u, c=c), 300)
        capacity = np.exp(-energy).reshape(CELLS, POINTS).sum(axis=1) * self.step
        between = np.exp(energy[POINTS // 2 : -POINTS // 2]).reshape(CELLS - 1, POINTS)
        conductance = 1 / (between.sum(axis=1) * self.step)
        rates = np.diag(conductance / capacity[:-1], -1) + np.diag(conductance / capacity[1:], 1)
        return -np.log(capacity), rates


class Spins:
    def __init__(self, potential, speeds):
        self.potential, self.speeds = potential, speeds
        self.signs = np.array([*itertools.product((1, -1), repeat=len(speeds))], float)
        self.observable = self.signs[:, 0] > 0

    def at(self, c):
        names = {f"s{k}": each for k, each in enumerate(self.signs.T)}
        energy = value(self.potential, u=self.signs[:, 0], c=c, **names)
        differs = self.signs[:, None] != self.signs
        speeds = differs @ self.speeds * (differs.sum(axis=2) == 1)
        return energy, speeds / (1 + np.exp(energy[:, None] - energy))


def transitions(rates, time):
    """By squaring a step so short that it is positive."""
    halvings = max(int(np.log2(rates.sum(axis=0).max() * time)) + 12, 12)
    step = rates * time / 2**halvings
    step += np.diag(1 - step.sum(axis=0))
    for _ in range(halvings):
        step = np.maximum(step @ step, 1e-150)
        step /= step.sum(axis=0)
    return step


def stationary(matrix):
    """By Grassmann, Taksar and Heyman's elimination."""
    flows = matrix.T.copy()
    for k in range(len(flows) - 1, 0, -1):
        flows[:k, k] /= flows[k, :k].sum()
        flows[:k, :k] += np.outer(flows[:k, k], flows[k, :k])
    p = np.ones(len(flows))
    for k in range(1, len(p)):
        p[k] = p[:k] @ flows[:k, k]
    return p / p.sum()


def reference(system, protocol, is_cycle):
    """The work, the observable, and the least work that the second law allows."""
    energies, rates = zip(*map(system.at, protocol.values[:, 0]), strict=True)
    steps = [*map(transitions, rates, np.diff(protocol.times))]
    if is_cycle:
        first = last = energies[-1]
        p = stationary(np.linalg.multi_dot(steps[::-1]))
    else:
        first, last = system.at(0)[0], system.at(1)[0]
        p = np.exp(-first) / np.exp(-first).sum()
    work, before = 0, first
    for energy, step in zip(energies, steps, strict=True):
        work += (energy - before) @ p
        p, before = step @ p, energy
    work += (last - before) @ p
    return work, p @ system.observable, np.log(np.exp(-first).sum() / np.exp(-last).sum())


def on_a_line(potential, face, reach, **more):
    model = {"potential": potential.replace("u", "x"), "coordinates": {"x": {}}}
    return model | {"observables": {"beyond": f"x > {face}"}} | more, Line(potential, face, reach)


def barrier(rng):
    height, tilt = number(rng, 3, 60), number(rng, 0.5, 4)
    return on_a_line(f"{height} * (u^2 - 1)^2 - {tilt} * (2*c - 0.7) * u", 0, 1 + 4 / height**0.5)


def narrow(rng):
    height, place = pick(rng, 1, 1, -0.3) * number(rng, 1, 15), number(rng, -0.5, 0.5)
    width = round(10 ** rng.uniform(-3, -0.5), 5)  # the range is about 10
    peak = f"{height:.2f} * exp(-((u - {place}) / {width})^2)"
    return on_a_line(f"{number(rng, 2, 4)} * (u - 2*c + 1)^2 / 2 + {peak}", place, 5)


def table(rng):
    shape = (
        f"{number(rng, 0.5, 6)} * (u^2 - 1)^2 + {number(rng, 0, 2)} * cos({number(rng, 2, 14)} * u)"
    )
    trap = f" + {number(rng, 1, 6)} * (u - 2*c + 1)^2"
    u = np.linspace(-4, 4, int(10 ** rng.uniform(2.4, 3.7)))
    u = pick(rng, u, u + rng.uniform(-0.3, 0.3, len(u)) * (u[1] - u[0]), np.r_[-9, -6, u, 5, 8])
    rows = np.column_stack([u, value(shape, u=u) + rng.normal(0, pick(rng, 0, 0, 0.003), len(u))])
    model, line = on_a_line(shape + trap, 0, 3)
    return model | {"potential": f"F(x){trap}".replace("u", "x"), "tables": {"F": rows}}, line


def flips(rng):
    """With Glauber's rates, whose speeds span eight decades."""
    speeds = [float(f"{10 ** rng.uniform(-3, 5):.3g}") for _ in range(rng.integers(1, 4))]
    fields = [f"({number(rng, -2, 2)} + {number(rng, -8, 8)} * c)" for _ in speeds]
    coupling, spins = number(rng, -4, 4), [f"s{k}" for k in range(len(speeds))]
    pairs = [f"{coupling} * {a} * {b}" for a, b in itertools.combinations(spins, 2)]
    potential = " + ".join([*map("{} * {}".format, fields, spins), *pairs])
    processes = {}
    for spin, field, speed in zip(spins, fields, speeds, strict=True):
        felt = " + ".join([field, *(f"{coupling} * {other}" for other in spins if other != spin)])
        processes[spin] = {"flip_rate": f"{speed} / (1 + exp(-2 * {spin} * ({felt})))"}
    model = {"potential": potential, "processes": processes, "observables": {"beyond": "s0 > 0"}}
    return model, Spins(potential, np.array(speeds))


KINDS = barrier, narrow, table, flips


def judge(seed):
    """One of right, warned, refused and wrong, with the kind of model and the details."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    (model, system), is_cycle = kind(rng), bool(rng.random() < 0.4)
    ends = {} if is_cycle else {"initial": 0, "final": 1}
    protocol = {"duration": number(rng, 0.3, 3), "slices": 6, "periodic": is_cycle}
    config = {
        "model": model | {"kind": "equations", "method": "exact"},
        "protocol": protocol | {"controls": {"c": ends | {"bounds": [0, 1]}}},
        "objective": {"minimize": pick(rng, "work", "work - 5 * beyond")},
        "search": {"generations": 2, "population": 8, "families": 2},
    }
    try:  # without the trajectories that would confirm it, so that the solver stands alone
        with (
            tempfile.TemporaryDirectory() as out,
            patch("ga_mpi._workflows.evaluation.confirmation", return_value=None),
        ):
            run = ga_mpi.learn(config, out)
            result, learned = run.result, run.protocol
    except (ga_mpi.InputError, ga_mpi.RunError) as refusal:
        return "refused", kind.__name__, str(refusal)
    work, beyond, least = reference(system, learned, is_cycle)
    found = {name: result["observables"][name]["mean"] for name in ("work", "beyond")}
    misses = [
        f"{name} is {found[name]:.4f} and not {right:.4f}"
        for name, right in (("work", work), ("beyond", beyond))
        if not abs(found[name] - right) <= 0.01 * abs(right) + 2e-3
    ]
    if not found["work"] >= least - 1e-4 * abs(least) - 1e-6:
        misses.append(f"the work {found['work']:.6f} is below {least:.6f}")
    verdict = "warned" if result["warnings"] else "wrong" if misses else "right"
    # A warning about the search excuses no value.
    if all("never beat" in each or "a better one" in each for each in result["warnings"]):
        verdict = "wrong" if misses else "right"
    return verdict, kind.__name__ + " cycle" * is_cycle, "; ".join([*misses, *result["warnings"]])
