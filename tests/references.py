"""Prints the reference values that the tests hold as plain numbers.

    PYTHONPATH=. python tests/references.py [PART ...]

All but the last part share no code with the product. The values of crowds are from LAMMPS, by
`python -m benchmarks.accuracy`.
"""

import sys
import tempfile
from itertools import pairwise

import numpy as np
from random_models.master_equation import Particle
from scipy.linalg import expm
from scipy.optimize import minimize, minimize_scalar


def show(label, *values):
    print(f"{label}:", *(f"{each:.7g}" for each in values), flush=True)


def ramp(first, last, duration, slices=1000):
    """Its edges, and its value in the middle of each slice."""
    shares = np.linspace(0, 1, slices + 1)
    return duration * shares, first + (last - first) * (shares[1:] + shares[:-1]) / 2


def aoup(times, alphas, ends=(1, 5), d=1, mu=1, tau=1, d1=2):
    """Work, heat and delta, from the moments z = (⟨r²⟩, ⟨rv⟩, 1, ∫ α ⟨rv⟩ dt)."""

    def steady(alpha):
        rv = d1 / (1 + mu * alpha * tau)
        return np.array([(d + rv) / (mu * alpha), rv, 1, 0])

    z, work, before = steady(ends[0]), 0, ends[0]
    for length, alpha in zip(np.diff(times), alphas, strict=True):
        work += (alpha - before) * z[0] / 2
        generator = np.zeros((4, 4))
        generator[0, :3] = -2 * mu * alpha, 2, 2 * d
        generator[1, 1:3] = -1 / tau - mu * alpha, d1 / tau
        generator[3, 1] = alpha
        z, before = expm(length * generator) @ z, alpha
    work += (ends[1] - before) * z[0] / 2
    stored = (ends[1] * z[0] - ends[0] * steady(ends[0])[0]) / 2
    swimming = times[-1] * d1 / (tau * mu) - z[3]
    return work, work + swimming - stored, np.hypot(*(z - steady(ends[1]))[:2])


def ornstein_uhlenbeck():
    show("aoup, linear: work, heat, delta", *aoup(*ramp(1, 5, 1)))
    show("aoup, a jump", *aoup([0, 1.5], [5]))
    show("aoup, steps", *aoup([0, 0.3, 0.8, 1.5], [3, 1.5, 4.5], (2, 4), 0.7, 1.3, 0.4, 1.7))
    for power in (1, 2, 25, 1000):
        shares = np.linspace(0, 1, 20_001) ** (1 / power**0.5)  # finer where it rises
        alphas = 1 + 4 * ((shares[1:] + shares[:-1]) / 2) ** power
        show(f"aoup, heat of the power {power}", aoup(5 * shares, alphas, d1=0.01)[1])
    show("passive trap, linear", aoup(*ramp(1, 5, 1), d1=0)[0])
    # Schmiedl and Seifert, Phys. Rev. Lett. 98, 108301 (2007): ⟨r²⟩ = (1 + ct)².
    best = minimize_scalar(lambda c: c**2 + (5 * (1 + c) ** 2 - 1) / 2 - np.log1p(c), (-0.9, 0))
    show("passive trap, optimum", best.fun)


def abp_work(times, rows, initial, final_kappa):
    """From the moments z = (⟨r²⟩, ⟨r·e⟩, 1)."""
    kappa, speed = initial
    along = speed / (kappa + 1)
    z, work = np.array([(2 + speed * along) / kappa, along, 1]), 0
    for length, (new, speed) in zip(np.diff(times), rows, strict=True):
        work += (new - kappa) * z[0] / 2
        kappa = new
        generator = np.array([[-2 * kappa, 2 * speed, 4], [0, -kappa - 1, speed], [0, 0, 0]])
        z = expm(length * generator) @ z
    return work + (final_kappa - kappa) * z[0] / 2


def abp_cloud(times, rows, count=400_000, step=0.004):
    """Samples of r and χ after these slices. Only the heading's turn within a step is left out."""
    rng = np.random.default_rng(0)
    position, heading = np.zeros(count, complex), np.zeros(count)
    for (begins, ends), (kappa, speed) in zip(pairwise(times), rows, strict=True):
        steps = int(np.ceil((ends - begins) / step))
        h = (ends - begins) / steps
        decay = np.exp(-kappa * h)
        for _ in range(steps):
            heading += h**0.5 * rng.standard_normal(count)
            kick = rng.standard_normal(2 * count).view(complex) * ((1 - decay**2) / kappa) ** 0.5
            position = decay * position + (1 - decay) * speed / kappa * np.exp(1j * heading) + kick
            heading += h**0.5 * rng.standard_normal(count)
    return np.abs(position), np.abs(np.angle(position * np.exp(-1j * heading)))


def active_brownian():
    engine = [0, 0.25, 0.5, 0.9, 1], [[7, 11], [5, 11], [3, 11], [1, 0]]
    steps = [0, 0.11, 0.13, 0.16], [[1, 11], [7, 11], [7, 0]]
    show("abp, work of the test protocol", abp_work(*engine, (5, 0), 2))
    show("abp, work of three steps", abp_work(*steps, (4, 2.5), 4))
    # The analytic protocol: κ = 1 and then 7, with λ = 2.5 exp ∫ (4 − κ) dt.
    times = np.append(np.linspace(0, 0.33745, 1001), np.linspace(0.33745, 0.44385, 1001)[1:])
    kappas = np.repeat([1, 7], 1000)
    growth = (4 - kappas) * np.diff(times)
    rows = np.column_stack([kappas, 2.5 * np.exp(np.cumsum(growth) - growth / 2)])
    show("abp, work of the analytic protocol", abp_work(times, rows, (4, 2.5), 4))
    for kappa, speed in ((5, 11), (7, 11)):
        show(f"abp, steady R² at {kappa}, {speed}", (2 + speed**2 / (kappa + 1)) / kappa)


def sampled_distributions():
    """Good to about 0.003. They take a few minutes."""
    for held in ((4, 2.5), (4, 5), (7, 11)):
        r, chi = abp_cloud([0, 2], [held])
        show(f"abp at {held}: r, r², r⁴, cos χ", *np.mean([r, r**2, r**4, np.cos(chi)], axis=1))

    def shares(times, rows):
        r, chi = abp_cloud(times, rows)
        return np.histogram2d(r, chi, (20, 10), [[0, 4], [0, np.pi]])[0] / len(r)

    target = shares([0, 2], [(4, 5)])
    protocols = {f"a jump, after {end}": ([end], [(4, 5)]) for end in (0.16, 0.44)}
    protocols["three steps"] = [0.11, 0.13, 0.16], [(1, 11), (7, 11), (7, 0)]
    for label, (ends, rows) in protocols.items():
        found = shares([-2, 0, *ends], [(4, 2.5), *rows])
        show(f"abp, total variation of {label}", np.abs(found - target).sum() / 2)


def equilibria():
    x = np.linspace(-12, 12, 240_000)
    show("share beyond 1", np.average(x > 1, weights=np.exp(-(x**2) / 2)))
    two_baths = np.where(x > 1, np.exp(-(x**2 + 1) / 4) / 2, np.exp(-(x**2) / 2))
    show("the same where T = 2", np.average(x > 1, weights=two_baths))
    show("share on a rise", np.average(x > 0, weights=np.exp(-(x**2) / 2 - np.tanh(100 * x))))
    show("x² of a stiff chain", np.average(x**2, weights=np.exp(-3 * x**4 / 100)))


def driven_wells():
    for label, particle, ends, duration in (
        ("a V-shaped trap", Particle("c * abs(u)", -1.2, 1.2), (10, 20), 10),
        ("a logarithmic wall", Particle("c * u^2 / 2 - log(u)", 0, 7), (1, 2), 1),
    ):
        work = particle.means(*ramp(*ends, duration, 100), *ends, {})["work"]
        show(f"work of {label}", work)
    well = Particle("6 * (u^2 - 1)^2 - c * u", -2, 2)
    show("work of a slow cycle", well.means([0, 1.8, 2], [-0.5, -2], None, -2, {})["work"])
    show("work of a trap with friction 5", aoup(*ramp(1, 2, 1), (1, 2), 0.2, 0.2, d1=0)[0])

    def dragging(centres):
        """The mean work of ten slices, from 0 to 5 in the time 1."""
        x, before, work = 0, 0, 0
        for centre in [*centres, 5]:
            work += ((x - centre) ** 2 - (x - before) ** 2) / 2
            x, before = centre + (x - centre) * np.exp(-0.1), centre
        return work

    show("least work of a bead on ten slices", minimize(dragging, np.zeros(10)).fun)


def optima():
    """No closed form gives these. They are the product's own, on 400 slices unless stated."""
    import ga_mpi
    from benchmarks.yardstick_problems import PULLED_WELL, QUARTIC_ERASURE, control, equations

    flip = {"potential": "e * (1 + s) / 2", "processes": {"s": {"flip_rate": "1/(1 + exp(-s*e))"}}}
    raised = {"duration": 1, "controls": {"e": control(0, 5, -10, 10)}}
    fine, long = {"protocol.slices": 400}, {"protocol.duration": 10}
    problems = {
        "aoup_heat": ("aoup_heat", fine),
        "aoup_heat, duration 10": ("aoup_heat", fine | long),
        "aoup_sst": ("aoup_sst", fine),
        "aoup_sst, least time": ("aoup_sst", {"objective.minimize": "duration"}),
        "abp_engine": ("abp_engine", fine),
        "abp_engine, duration 10, 100 slices": ("abp_engine", long),
        "an underdamped trap, 100 slices": ("nestbench_trap_underdamped", {}),
        "two levels": (equations(flip, raised, {"minimize": "work"}), fine),
        "double_well, 100 slices": ("double_well", {}),
        "a pulled well, 100 slices": (PULLED_WELL, {}),
        "quartic erasure, 100 slices": (QUARTIC_ERASURE, {}),
    }
    for label, problem in problems.items():
        with tempfile.TemporaryDirectory() as out:
            show(label, ga_mpi.learn(ga_mpi.load_config(*problem), out).result["objective"]["mean"])


if __name__ == "__main__":
    parts = ornstein_uhlenbeck, active_brownian, equilibria, driven_wells
    for part in (*parts, sampled_distributions, optima):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
