"""The generator. A problem is drawn in units of its own, and then written in random ones."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

import ga_mpi
from random_models.master_equation import Particle, value
from random_models.verdict import verdict_on


@dataclass
class Problem:
    """In `model`, u and w are positions, c is the control, and all is without dimensions."""

    model: dict
    times: np.ndarray
    values: np.ndarray
    initial: float | None  # None for a cycle
    final: float
    expected: dict = field(default_factory=dict)
    at_least: dict = field(default_factory=dict)
    by_other_method: bool = False
    trajectories: int = 8000


def number(rng, low, high):
    return round(float(rng.uniform(low, high)), 2)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def protocol(rng, cycle=False):
    """Four slices, of which two end at half the duration, and the two ends."""
    shares = np.array([0, rng.uniform(0.1, 0.4), 0.5, rng.uniform(0.6, 0.9), 1])
    values = rng.uniform(0, 1, 4)
    ends = (None, values[-1]) if cycle else (number(rng, 0, 1), number(rng, 0, 1))
    return number(rng, 0.5, 2.5) * shares, values, *ends


def well(rng):
    """A potential that confines u, and the lower end of its range."""
    a, b = number(rng, 0.8, 3), number(rng, 0.3, 1.2)
    return pick(
        rng,
        (f"({a} + 2*c) * u^2 / 2 + {b} * u^4 / 4", -6),
        (f"{a} * (u^2 - 1)^2 - {b} * (2*c - 1) * u", -3),
        (f"({a} + 2 + c) * abs(u - {b} * c)", -6),
        (f"{a} * (abs(u) - {b})^2 + c * u", -6),
        (f"({a} + c) * u^2 / 2 + 9 * max(0, u - {b})^2.5", -6),
        (f"({a} + c) * u^2 / 2 + {a} / (1 + exp({30 * b:.1f} * (u - c)))", -6),
        (f"-log(exp(-{a + 1:.2f} * (u - 1)^2) + exp(-2 * (u + c)^2))", -6),
        (f"({a} + c) * u^2 / 2 - {b + 1:.2f} * log(u)", 0),
        (f"8 * exp(-{4 * a:.2f} * u) + (2.5 + c) * u + 0.2 * u^2", -1.5),
        (f"{a} * u^2 / 2 + {b} * cos(5 * u - 3 * c)", -6),
    )


def friction(rng, ring=False):
    shape = "sin(u + 1)" if ring else pick(rng, "tanh(2 * u)", "sin(3 * u)", "u^2 / (1 + u^2)")
    return pick(rng, *[f"{number(rng, 0.5, 2)}"] * 2, f"1.2 + {number(rng, 0.2, 0.8)} * {shape}")


def overdamped(rng):
    """Against the master equation."""
    a, b, ring = number(rng, 0.5, 2), number(rng, 0.3, 1.5), rng.random() < 0.25
    potential, low = well(rng)
    if ring:
        potential, low = (
            pick(rng, f"(c + {a}) * (sin(u) + sin(2*u) / 4)", f"{a} * abs(sin(u / 2 - c))"),
            0,
        )
    particle = {"potential": potential, "friction": friction(rng, ring)}
    shape, x = ("cos(u)", "sin(u)") if ring else ("tanh(u)", "u")
    particle |= pick(
        rng,
        {},
        {},
        {"force": f"{b}"},
        {"force": f"{b} * cos(2*u + c)"},
        {"force": f"{a} * sin({number(rng, 2, 40)} * t)"},
        {"potential": f"{potential} + {b} * sin({number(rng, 1, 12)} * t) * {x}"},
        {"potential": f"{potential} + {b} * (t > 0.3) * {shape}"},
        {"temperature": "0.7 + 0.5 * c"},
        {"temperature": f"0.8 + 0.3 * {shape}"},
        {"force": f"{a} * s", "flip_rate": f"{b} + {number(rng, 0, 20)} * (s > 0)"},
        {
            "potential": f"{potential} + {b} * s * {shape}",
            "flip_rate": f"{a} + c",
            "flips_do_work": True,
        },
        {
            "potential": f"{potential} + {b} * s * {shape}",
            "flip_rate": f"{a} * exp({b} * s * {shape})",
        },
    )
    solver = Particle(
        low=low, high=2 * np.pi if ring else max(-low, 6 * (low > -3)), ring=ring, **particle
    )
    observables = {
        "place": ("final", x),
        "square": ("midway", f"{x}^2"),
        "dwell": ("integral", "(sin(u) > 0)" if ring else f"(u > {0.6 * (low == 0)})"),
    }
    times, values, initial, final = protocol(rng, cycle=rng.random() < 0.2)
    expected = solver.means(times, values, initial, final, observables)
    forms = {"final": "{}", "midway": "at({}, duration / 2)", "integral": "integral({}) / tau"}
    coordinate = {key: particle[key] for key in ("force", "friction") if key in particle}
    model = {
        "potential": particle["potential"],
        "temperature": particle.get("temperature", 1),
        "coordinates": {"x": coordinate | ({"period": "2*pi"} if ring else {})},
        "observables": {name: forms[kind].format(f) for name, (kind, f) in observables.items()},
    }
    model["observables"] |= {"moved": "u - at(u, 0)", "flow": "integral(heat_flow) / kT"}
    expected["flow"] = expected["heat"]
    if "flip_rate" in particle:
        model["processes"] = {"s": {"flip_rate": particle["flip_rate"]}}
    if "* s *" not in particle["potential"]:
        del expected["process_work"]
    if initial is not None and (not ring or rng.random() < 0.5):
        # Now and then a user settles for too short a time.
        model["settle"] = pick(rng, 1, *[9] * 11) / solver.steady_state(initial)[1]
    return Problem(model, times, values, initial, final, expected)


def in_equilibrium(problem, potential, places, temperature, rng):
    """Jarzynski's equality and the second law, or else that equilibrium stays."""
    weights = [
        np.nan_to_num(np.exp(-value(potential, c=c, **places) / temperature))
        for c in (problem.initial, problem.final)
    ]
    observables = problem.model["observables"]
    for name in ("place", "square"):
        problem.expected[name] = np.average(value(observables[name], **places), weights=weights[0])
    if rng.random() < 0.4:
        problem.values[:], problem.final = problem.initial, problem.initial
        problem.expected |= {"heat": 0, "work": 0}
        return problem
    observables |= {name: f"at({observables[name]}, 0)" for name in problem.expected}
    observables["weight"] = f"exp(-work / kT / {temperature})"
    problem.values[:] = np.linspace(problem.initial, problem.final, 4)
    problem.expected["weight"] = weights[1].sum() / weights[0].sum()
    problem.at_least["work"] = -temperature * np.log(problem.expected["weight"])
    return problem


def inertial(rng):
    (potential, low), temperature, mass = well(rng), number(rng, 0.7, 1.3), number(rng, 0.2, 2)
    coordinate = {
        "mass": mass,
        "friction": pick(rng, friction(rng), friction(rng), "0.5 + v^2 / 3"),
    }
    observables = {"place": "u", "square": "u^2", "kinetic": f"{mass} * v^2"}
    model = {"potential": potential, "temperature": temperature, "coordinates": {"x": coordinate}}
    problem = Problem(
        model | {"observables": observables}, *protocol(rng), {"kinetic": temperature}
    )
    return in_equilibrium(
        problem, potential, {"u": np.linspace(low, 8, 9000)[1:]}, temperature, rng
    )


def two_coordinates(rng):
    (potential, low), temperature, stiffness = (
        well(rng),
        number(rng, 0.7, 1.3),
        10 ** number(rng, 0, 1.5),
    )
    potential += pick(
        rng,
        f" + {stiffness:.1f} * (w - u)^2",
        f" + {stiffness / 4:.1f} * (w - sin(u))^2",
        " + 12 * (w^2 - 1)^2 + 0.3 * w * u",
    )
    coordinates = {
        "x": {"friction": friction(rng)},
        "y": pick(rng, {}, {"mass": 0.5}, {"friction": "2 + cos(u)"}),
    }
    model = {"potential": potential, "temperature": temperature, "coordinates": coordinates}
    problem = Problem(model | {"observables": {"place": "w", "square": "u * w"}}, *protocol(rng))
    u, w = np.meshgrid(np.linspace(low, 7, 1500)[1:], np.linspace(-8, 8, 1200))
    return in_equilibrium(problem, potential, {"u": u, "w": w}, temperature, rng)


def linear(rng):
    """The exact method against trajectories, which may get the potential as a force."""
    a, b, w = number(rng, 0.8, 3), number(rng, 0.3, 1.5), number(rng, 1, 15)
    centre = pick(rng, "c", f"{b} * t", f"sin({w} * t)", "z", "z + c")
    coordinate = {"friction": number(rng, 0.5, 2)} | pick(rng, {}, {"mass": b})
    coordinate |= pick(rng, {}, {"force": "z"}, {"force": f"{a} * cos({w} * t) * c"})
    model = {
        "potential": f"({a} + c) * (u - ({centre}))^2 / 2",
        "temperature": pick(rng, 0.8, "0.5 + c"),
        "coordinates": {"x": coordinate},
        "processes": {"z": {"drift": f"-{a} * z", "noise": b}},
        "observables": {
            "spread": "(u - at(u, duration / 3))^2",
            "early": "at(work, duration / 2) / kT",
            "hot": "integral(heat_flow * (c > 0.5)) / kT",
            "both": "integral(u * z) / tau",
        },
    }
    return Problem(model, *protocol(rng, cycle=rng.random() < 0.3), by_other_method=True)


def as_a_force(rng):
    """A trap that a process or the time moves gives the heat of the same motion under a force."""
    problem = linear(rng)
    k = number(rng, 0.8, 3)
    centre = pick(rng, "z", "sin(4 * t)")
    problem.model["coordinates"]["x"].pop("force", None)
    problem.model |= {"potential": f"{k} * (u - c - {centre})^2 / 2", "observables": {"place": "u"}}
    twin = {**problem.model, "potential": 0, "settle": 1}
    twin["coordinates"] = {"x": twin["coordinates"]["x"] | {"force": f"-{k} * (u - c - {centre})"}}
    found = evaluate(
        Problem(twin, problem.times, problem.values, problem.initial, problem.final),
        (1, 1, 1),
        "exact",
    )
    problem.expected = {name: found["observables"][name]["mean"] for name in ("heat", "place")}
    problem.by_other_method = False
    return problem


def crowd(rng):
    """Two particles, whose distance has Boltzmann's weights, or more that stay in equilibrium."""
    a, temperature, k = number(rng, 3, 12), number(rng, 0.7, 1.3), number(rng, 1, 3)
    pair, cutoff = pick(
        rng,
        (f"{a} * (1 + c) * (1 - d)^2", 1),
        (f"{a} * (1 + c) * (1 - d / 1.2)^2.5", 1.2),
        (f"(1 + c) * exp(-{a / 3:.1f} * d^2)", 1.5),
        ("-(1 + c) * log(d)", 1.4),
    )
    each = {"friction": number(rng, 0.5, 2)} | pick(rng, {}, {}, {"mass": 0.4})
    model = {
        "particles": 2,
        "pair": {"potential": pair, "cutoff": cutoff},
        "temperature": temperature,
    }
    model |= {
        "coordinates": {"x": each, "y": each},
        "settle": 5 * max(each["friction"], 1),
        "observables": {},
    }
    problem = Problem(model, *protocol(rng), trajectories=2000)
    problem.times = problem.times / 3
    d = np.linspace(0, 9, 18_001)[1:]
    energies = [
        (value(pair, u=d, d=np.minimum(d, cutoff), c=c) - value(pair, u=d, d=cutoff, c=c))
        / temperature
        for c in (problem.initial, problem.final)
    ]
    if in_box := rng.random() < 0.5:
        model["box"] = [3.2, 3.5]
        sums = [3.2 * 3.5 + np.trapezoid(2 * np.pi * d * np.expm1(-each), d) for each in energies]
    else:
        model["potential"] = f"{k} * (u^2 + w^2) / 2"
        sums = [
            np.trapezoid(d * np.exp(-each - k * d**2 / 4 / temperature), d) for each in energies
        ]
    if rng.random() < 0.5:
        problem.values[:] = np.linspace(problem.initial, problem.final, 4)
        model["observables"]["weight"] = f"exp(-work / kT / {temperature})"
        problem.expected["weight"] = sums[1] / sums[0]
        return problem
    model["particles"], problem.trajectories = int(rng.integers(3, 7)), 1000
    problem.values[:], problem.final = problem.initial, problem.initial
    problem.expected["heat"] = 0
    if in_box:  # every place is alike, and no direction is preferred
        model["observables"] |= {"left": "integral(u < 0.8) / duration", "moved": "u - at(u, 0)"}
        problem.expected |= {"left": 0.25, "moved": 0}
    return problem


def draw(seed):
    """A problem, and its units of length, energy and time."""
    rng = np.random.default_rng(seed)
    kinds = (
        [overdamped] * 10
        + [inertial] * 3
        + [two_coordinates] * 2
        + [linear] * 2
        + [as_a_force]
        + [crowd] * 2
    )
    kind = pick(rng, *kinds)
    units = pick(rng, (1, 1, 1), tuple(10 ** rng.uniform([-9, -21, -9], [9, 9, 9]).round(1)))
    return kind.__name__, kind(rng), units


def _in_units(model):
    """The config's section, with the parameters L, kT and tau for length, energy and time."""
    scales = {
        "potential": "kT",
        "temperature": "kT",
        "force": "kT / L",
        "period": "L",
        "cutoff": "L",
    }
    scales |= {"friction": "kT * tau / L^2", "mass": "kT * tau^2 / L^2"}
    scales |= {"flip_rate": "1 / tau", "drift": "1 / tau", "noise": "1 / sqrt(tau)"}
    meanings = {
        "u": "(x / L)",
        "w": "(y / L)",
        "v": "(x_dot * tau / L)",
        "t": "(t / tau)",
        "d": "(r / L)",
    }

    def scaled(key, entry):
        if isinstance(entry, dict):
            return {name: scaled(name, each) for name, each in entry.items()}
        if key == "box":
            return [f"{side} * L" for side in entry]
        if not isinstance(entry, str) and key not in scales:
            return entry
        text = re.sub(r"\b[uwvtd]\b", lambda name: meanings[name[0]], str(entry))
        return f"{scales[key]} * ({text})" if key in scales else text

    coordinates = {x: {"friction": 1} | each for x, each in model["coordinates"].items()}
    return scaled("model", model | {"coordinates": coordinates})


def evaluate(problem, units, method="langevin"):
    """The product's report, with its energies in the problem's own units."""
    length, energy, time = map(float, units)
    model = _in_units(problem.model) | {"kind": "equations", "method": method}
    model |= {
        "parameters": {"L": length, "kT": energy, "tau": time},
        "trajectories": problem.trajectories,
    }
    if "settle" in model:
        model["settle"] *= time
    ends = {} if problem.initial is None else {"initial": problem.initial, "final": problem.final}
    section = {"duration": problem.times[-1] * time, "periodic": not ends}
    section["controls"] = {"c": ends | {"bounds": [0, 1]}}
    config = {"model": model, "protocol": section, "objective": {"minimize": "work"}}
    played = ga_mpi.Protocol(
        ("c",), problem.times * time, problem.values[:, None], np.array([problem.final])
    )
    report = ga_mpi.evaluate(config, played)
    for name in report["observables"].keys() & {"work", "heat", "process_work"}:
        report["observables"][name] = {
            k: each / energy for k, each in report["observables"][name].items()
        }
    return report


@lru_cache(maxsize=2)
def _report(seed, method):
    return evaluate(*draw(seed)[1:], method)


def judge(seed, method="langevin"):
    """One of right, warned, refused and wrong, with the kind of model and the details."""
    kind, problem, _ = draw(seed)
    try:
        report = _report(seed, method)
        if problem.by_other_method:
            solved = evaluate(problem, (1, 1, 1), "exact")["observables"]
            problem.expected = {name: each["mean"] for name, each in solved.items()}
            for distance in ("relative_entropy", "total_variation"):  # trajectories give none
                problem.expected.pop(distance, None)
    except (ga_mpi.InputError, ga_mpi.RunError) as refusal:
        return "refused", kind, str(refusal)
    return verdict_on(report, kind, problem.expected, problem.at_least)


def compare_methods(seed):
    """Whether the grid and the trajectories agree, or else warn. None if there is no grid."""
    try:
        solved = _report(seed, "exact")
    except ga_mpi.InputError:
        return None
    if "coarser_grid" not in solved:
        return None
    sampled = _report(seed, "langevin")
    for name, found in sampled["observables"].items():
        right = solved["observables"][name]["mean"]
        if not abs(found["mean"] - right) <= max(4 * found["stderr"], 0.01 * abs(right)) + 1e-3:
            return "warned" if solved["warnings"] or sampled["warnings"] else f"differ in {name}"
    return "agree"
