"""Random crowds with species, sums, torques and directions, each with values that must hold.

Their numbers are parameters, so that crowds of one form share a kernel. `c` is the control.
"""

import re

import numpy as np

import ga_mpi
from random_models.verdict import verdict_on

AXES = "x", "y", "z"
HEADING = {"noise": "turning", "start": "uniform(0, 2*pi)"}
SIZE = "(size_i + size_j) / 2"
SOFT = {"potential": f"stiffness * (1 + c) * ({SIZE} - r)^2", "cutoff": SIZE}
SAMPLES = 400_000  # of a pair, for its partition function


def _section(rng, dimensions, counts):
    """A mixture in a periodic box."""
    ranges = {"stiffness": (2, 9), "T": (0.6, 1.4), "turning": (0.7, 2), "speed": (0.5, 3)}
    ranges |= {"small": (0.6, 1), "large": (1, 1.3), "g": (0.5, 2), "b": (0.2, 0.8)}
    p = {name: round(float(rng.uniform(*each)), 2) for name, each in ranges.items()}
    side = max(2.8, (1.5 * sum(counts)) ** (1 / dimensions))
    section = {
        "parameters": p,
        "species": {
            "A": {"count": counts[0], "size": "small", "drag": "g"},
            "B": {"count": counts[1], "size": "large", "drag": 1},
        },
        "space": [*AXES[:dimensions]],
        "box": np.round(side * rng.uniform(1, 1.2, dimensions), 2).tolist(),
        "temperature": "T",
        "coordinates": {x: {"friction": "drag"} for x in AXES[:dimensions]},
        "settle": 6,
    }
    return section, p


def _two(rng, dimensions, with_torque):
    """Jarzynski's equality, and the energy at the start, from Boltzmann's weights of one pair."""
    section, p = _section(rng, dimensions, (1, 1))
    section["pair"], shape = dict(SOFT), 1
    if with_torque and dimensions == 2:
        section["coordinates"]["theta"] = {"period": "2*pi"}
        section["pair"]["potential"] += " * (1 + b * cos(theta_i - theta_j))"
        shape = 1 + p["b"] * np.cos(rng.uniform(0, 2 * np.pi, SAMPLES))
    elif with_torque:
        section["directions"] = {"e": {"friction": 1}}
        section["pair"]["potential"] += " * (1 + b * (e_x_i*e_x_j + e_y_i*e_y_j + e_z_i*e_z_j))"
        shape = 1 + p["b"] * rng.uniform(-1, 1, SAMPLES)
    size = (p["small"] + p["large"]) / 2
    r = size * (np.arange(SAMPLES) + 0.5) / SAMPLES
    shell = (2, 2 * np.pi * r, 4 * np.pi * r**2)[dimensions - 1] * size / SAMPLES
    energy = p["stiffness"] * (size - r) ** 2 * shape
    first, last = (
        np.prod(section["box"]) + np.sum(shell * np.expm1(-factor * energy / p["T"]))
        for factor in (1, 2)
    )
    mean_energy = np.sum(shell * energy * np.exp(-energy / p["T"])) / first
    section["observables"] = {"weight": "exp(-work / T)", "first": "at(pair_energy, 0)"}
    return section | {"trajectories": 8000}, 1, {"weight": last / first, "first": mean_energy / 2}


def pair_of_species(rng):
    return _two(rng, int(rng.integers(1, 4)), with_torque=False)


def pair_with_torque(rng):
    return _two(rng, int(rng.integers(2, 4)), with_torque=True)


def spring_as_a_sum(rng):
    """Equilibrium stays, so the forces do no work, and their virial is the temperature."""
    dimensions = int(rng.integers(1, 3))
    section, p = _section(rng, dimensions, rng.integers(2, 6, 2).tolist())
    del section["box"]
    section["potential"] = " + ".join(f"(1 + c) * {x}^2" for x in AXES[:dimensions])
    section["neighbours"] = {}
    for x, entry in section["coordinates"].items():
        push = f"-stiffness * (large - r)^2 * d{x} / r"
        section["neighbours"][f"push{x}"] = {"sum": push, "within": "large"}
        entry["force"] = f"push{x}"
    section["observables"] = {"virial": "integral(x * (2 * x - pushx)) / duration"}
    return section, 0, {"heat": 0, "virial": p["T"]}


def flock(rng):
    """Turning is reciprocal, so the sum of the headings only diffuses."""
    counts = rng.integers(3, 9, 2).tolist()
    section, p = _section(rng, 2, counts)
    section["neighbours"] = {"turn": {"sum": "sin(theta_j - theta_i)", "within": "large"}}
    section["processes"] = {"theta": HEADING | {"drift": "stiffness / 4 * c * turn"}}
    section["coordinates"]["x"]["force"] = "speed * cos(theta)"
    section["coordinates"]["y"]["force"] = "speed * sin(theta)"
    section["observables"] = {"wander": "mean(theta - at(theta, 0))^2 / duration"}
    return section | {"settle": 0.5}, 1, {"wander": p["turning"] ** 2 / sum(counts)}


def sticky_company(rng):
    """A friction that depends on the neighbours leaves an ideal gas ideal."""
    dimensions = int(rng.integers(1, 3))
    counts = rng.integers(3, 7, 2).tolist()
    section, p = _section(rng, dimensions, counts)
    section["neighbours"] = {
        "rho": {"sum": "(1 - r^2 / large^2)^2", "within": "large"},
        "n": {"sum": "B_j", "within": "small"},
    }
    for entry in section["coordinates"].values():
        entry["friction"] = "drag * (1 + b * (1 + c) * rho)"
    section["observables"] = {"met": "integral(mean(n, A)) / duration"}
    ball = (2 * p["small"], np.pi * p["small"] ** 2)[dimensions - 1]
    return section, 1, {"met": counts[1] * ball / np.prod(section["box"])}


def swimmers_in_space(rng):
    """Pair forces cancel in the sum of friction × displacement."""
    counts = rng.integers(2, 7, 2).tolist()
    section, p = _section(rng, 3, counts)
    section |= {"pair": SOFT, "directions": {"e": {"diffusion": "turning"}}, "settle": 3}
    for x, entry in section["coordinates"].items():
        entry["force"] = f"speed * e_{x}"
    section["observables"] = {"spread": "mean(drag * (x - at(x, 0)))^2"}
    rate, drag = 2 * p["turning"], np.average([p["g"], 1], weights=counts)
    swimming = 2 * p["speed"] ** 2 / 3 * (rate * DURATION + np.expm1(-rate * DURATION)) / rate**2
    return section, 1, {"spread": (2 * p["T"] * drag * DURATION + swimming) / sum(counts)}


KINDS = pair_of_species, pair_with_torque, spring_as_a_sum, flock, sticky_company, swimmers_in_space
DURATION = 0.8


def draw(seed):
    """Its kind, its config and the right values."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    section, final, expected = kind(rng)
    if "pair" not in section:
        for species in section["species"].values():
            del species["size"]
    words = re.findall(r"\w+", repr(section | {"parameters": {}}))
    section["parameters"] = {k: each for k, each in section["parameters"].items() if k in words}
    control = {"initial": 0, "final": final, "bounds": [0, 1]}
    config = {
        "model": {"kind": "equations", "trajectories": 2000} | section,
        "protocol": {"duration": DURATION, "slices": 8, "controls": {"c": control}},
        "objective": {"minimize": "work"},
    }
    return kind.__name__, config, expected


def judge(seed):
    kind, config, expected = draw(seed)
    try:
        report = ga_mpi.evaluate(config, "linear")
    except (ga_mpi.InputError, ga_mpi.RunError) as refusal:
        return "refused", kind, str(refusal)
    return verdict_on(report, kind, expected, {})
