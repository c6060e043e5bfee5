"""Crowds from equations against LAMMPS, all pairs in numpy, closed forms and the built-in."""

import numpy as np
import pytest
from support import protocol_of, score

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._scoring.playing import copies, steady_state

WCA = {"potential": "4 * (r^-12 - r^-6)", "cutoff": "2^(1/6)"}
SOFT = {"potential": "50 * (1 - r)^2", "cutoff": 1}
SWIMMERS = {
    "coordinates": {"x": {"force": "lambda * cos(theta)"}, "y": {"force": "lambda * sin(theta)"}},
    "processes": {"theta": {"noise": "sqrt(2 * T)", "start": "uniform(0, 2*pi)"}},
    "temperature": "T",
    "parameters": {"T": 1},
    "observables": {"r2": "x^2 + y^2"},
}
SWELLING = {
    "coordinates": {"x": {"friction": "gamma"}, "y": {"friction": "gamma"}},
    "parameters": {"gamma": 0.8, "T": 0.7},
    "temperature": "T",
    "pair": {"potential": "6 * (size - r)^2 + r / 3", "cutoff": "size"},
    "box": [2.6, 3.1],
    "observables": {"weight": "exp(-work / T)"},
}
GROWTH = {"size": {"initial": 0.6, "final": 1.2, "bounds": [0.5, 1.2]}}


def crowd(model, controls, duration=0.01, goal="work", **more):
    controls = {k: v if isinstance(v, dict) else {"fixed": v} for k, v in controls.items()}
    return ga_mpi.load_config(
        {
            "model": {"kind": "equations", "settle": 1, "trajectories": 8} | model | more,
            "protocol": {"duration": duration, "controls": controls},
            "objective": {"minimize": goal},
        }
    )


def paper(particles, controls, duration=0.01, **more):
    model = SWIMMERS | {"potential": "kappa * (x^2 + y^2) / 2", "pair": WCA, "settle": 3.2}
    return crowd(model, controls, duration, particles=particles, **more)


def assert_meets(found, reference, error):
    """Within three combined standard errors plus 0.5%."""
    assert abs(found[0] - reference) <= 3 * np.hypot(found[1], error) + 0.005 * abs(reference)


@pytest.mark.slow
def test_a_soft_crowd_in_a_quartic_trap():
    model = SWIMMERS | {"potential": "(x^2 + y^2)^2 / 8", "pair": SOFT, "parameters": {"T": 0.7}}
    config = crowd(model, {"lambda": 4}, particles=24, settle=6, trajectories=2000)
    found = score(config, "final_jump")
    assert_meets(found["r2"], 4.112, 0.007)
    assert_meets(found["pair_energy"], 0.408, 0.002)


@pytest.mark.slow
def test_a_clustering_crowd_in_a_box():
    more = {"particles": 100, "box": [14, 14], "pair": WCA, "settle": 8, "trajectories": 128}
    assert_meets(
        score(crowd(SWIMMERS, {"lambda": 20}, **more), "final_jump")["pair_energy"], 0.55, 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("particles", "kappa", "speed", "r2", "error"),
    [(12, 5, 0, 2.342, 0.002), (12, 7, 11, 3.331, 0.007), (40, 5, 11, 7.579, 0.012)],
)
def test_the_papers_steady_states(particles, kappa, speed, r2, error):
    config = paper(particles, {"kappa": kappa, "lambda": speed}, trajectories=6000 // particles)
    assert_meets(score(config, "final_jump")["r2"], r2, error)


@pytest.mark.slow
@pytest.mark.parametrize(("particles", "work", "error"), [(12, -9.60, 0.04), (40, -11.83, 0.03)])
def test_the_papers_work(particles, work, error):
    controls = {
        "kappa": {"initial": 5, "final": 2, "bounds": [1, 7]},
        "lambda": {"initial": 0, "final": 0, "bounds": [0, 11]},
    }
    config = paper(particles, controls, 1, trajectories=500, settle=1.2)
    protocol = protocol_of(config, [0, 0.25, 0.5, 0.9, 1], [[7, 11], [5, 11], [3, 11], [1, 0]])
    assert_meets(score(config, protocol)["work_per_particle"], work, error)


def swelling_pair(size, r):
    return np.where(r < size, 6 * (size - r) ** 2 + (r - size) / 3, 0)


@pytest.mark.parametrize("mass", [None, 0.3])
@pytest.mark.slow
def test_jarzynski_with_a_control_in_the_pair_potential(mass):
    """Two particles, whose free energy is one integral."""
    r = np.linspace(0, 1.3, 4001)
    sums = [
        2.6 * 3.1 + np.trapezoid(2 * np.pi * r * np.expm1(-swelling_pair(size, r) / 0.7), r)
        for size in (0.6, 1.2)
    ]
    each = {"friction": "gamma"} | ({"mass": mass} if mass else {})
    more = {"particles": 2, "trajectories": 16_000, "coordinates": {"x": each, "y": each}}
    config = crowd(SWELLING, GROWTH, 0.2, settle=2, **more)
    config = config.replace({"model.dt": 3 * config.model.dt})  # enough for so gentle a protocol
    found = score(config, protocol_of(config, [0, 0.05, 0.1, 0.2], [0.75, 0.9, 1.05]))
    assert abs(found["weight"][0] - sums[1] / sums[0]) < 3.5 * found["weight"][1] < 0.015
    assert found["work"][0] > -0.7 * np.log(sums[1] / sums[0]) + 10 * found["work"][1]


@pytest.mark.slow
def test_the_chosen_step_is_accurate_for_quick_work_on_the_pairs():
    """Swimmers swell at rest and shrink as they collide."""
    config = ga_mpi.load_config("swelling_box", {"model.settle": 0.05, "model.trajectories": 800})
    stroke = [[0, size] for size in np.linspace(0.76, 0.88, 6)]
    stroke += [[30, size] for size in (0.97, 0.97, 0.95, 0.92, 0.88, 0.83)]
    protocol = protocol_of(config, np.linspace(0, 0.25, 49), stroke * 4)
    finer = config.replace({"model.dt": config.model.dt / 3})
    (usual, error), (better, _) = (score(each, protocol)["work"] for each in (config, finer))
    assert better < 0
    assert abs(usual - better) < 0.03 * abs(better) + 4 * error


@pytest.mark.parametrize(("particles", "seed"), [(2, 0), (37, 1), (300, 2)])
@pytest.mark.slow
def test_forces_and_energies_are_those_of_all_pairs_across_the_edges(particles, seed):
    box, rng = np.array([2.6, 3.1]) * np.sqrt(particles / 2), np.random.default_rng(seed)
    more = {"particles": particles, "box": box.tolist(), "parameters": {"gamma": 0.8, "T": 0}}
    model = crowd(SWELLING, GROWTH, dt=1e-3, **more).model
    state = copies(model.start(np.array([1.2]), 8, rng), 1)
    position = rng.uniform(0, box, (8, particles, 2))
    state["x"][0], state["y"][0] = np.moveaxis(position, -1, 0)
    apart = position[:, :, None] - position[:, None]
    apart -= box * np.round(apart / box)
    r = np.linalg.norm(apart, axis=-1) + 9 * np.eye(particles)
    force = ((np.where(r < 1.2, 12 * (1.2 - r) - 1 / 3, 0) / r)[..., None] * apart).sum(axis=2)
    model.advance(state, np.zeros(1), np.full((1, 1, 1, 1), 1.2), rng)
    energy = swelling_pair(1.2, r).sum(axis=(1, 2)) / 2 / particles
    np.testing.assert_allclose(model.observe(state)["pair_energy"][0], energy, rtol=1e-4, atol=1e-6)
    model.advance(state, np.array([1e-3]), np.full((1, 1, 1, 1), 1.2), rng)
    moved = model.snapshot(state)["position"][0] - position
    moved -= box * np.round(moved / box)
    outside_cores = r.min(axis=2) > 0.08
    np.testing.assert_allclose(moved[outside_cores] * 0.8 / 1e-3, force[outside_cores], atol=0.02)


@pytest.mark.slow
def test_no_pair_is_missed_when_particles_cross_a_small_box_many_times():
    box, rng = np.array([2.6, 3.1]), np.random.default_rng(3)
    more = {"particles": 5, "box": box.tolist(), "parameters": {"gamma": 0.8, "T": 40}}
    model, size = crowd(SWELLING, GROWTH, dt=1e-3, **more).model, np.full((1, 1, 1, 1), 1.2)
    state = copies(model.start(np.array([1.2]), 8, rng), 1)
    for _ in range(10):
        model.advance(state, np.array([0.03]), size, rng)
        position = model.snapshot(state)["position"][0]
        apart = position[:, :, None] - position[:, None]
        r = np.linalg.norm(apart - box * np.round(apart / box), axis=-1) + 9 * np.eye(5)
        energy = swelling_pair(1.2, r).sum(axis=(1, 2)) / 2 / 5
        np.testing.assert_allclose(model.observe(state)["pair_energy"][0], energy, atol=1e-4)


@pytest.mark.slow
def test_the_heat_of_swimmers_in_a_steady_state_is_their_power():
    """Without a pair force, a swimmer's power is λ² − λ κ ⟨r·e⟩ = λ² T / (κ + T)."""
    more = {"pair": {"potential": 0, "cutoff": 0.5}, "parameters": {"T": 0.7}, "settle": 6}
    config = paper(5, {"kappa": 1.5, "lambda": 2}, 0.5, trajectories=4000, **more)
    assert_meets(score(config, "final_jump")["heat"], 5 * 0.5 * 4 * 0.7 / 2.2, 0)


@pytest.mark.slow
def test_gradients_for_a_control_in_the_pair_potential_agree_with_differences():
    jumping = crowd(SWELLING, GROWTH)  # its force jumps at the cutoff
    assert not jumping.model.can_differentiate(jumping.setting)
    smooth = {"potential": "6 * (size - r)^2", "cutoff": "size"}
    config = crowd(SWELLING, GROWTH, 0.2, particles=6, pair=smooth, dt=1e-3, settle=0.1)
    model = config.model
    assert model.can_differentiate(config.setting)
    durations, rng = np.array([0.1, 0.1, 0]), np.random.default_rng(3)
    start = steady_state(model, np.array([0.6]), 56_000, rng)

    def traced(size):
        state, controls = copies(start, 1), np.reshape([size, 1.0, 1.2], (3, 1, 1, 1))
        return model.trace(state, durations, controls, np.random.default_rng(4)), state["work"]

    differences = (traced(0.82)[1] - traced(0.78)[1]) / 0.04
    trace, work = traced(0.8)
    remaining = work - trace.cost_so_far["work"][0]
    gradients = trace.direct["work"][0, 0] + (remaining - remaining.mean()) * trace.scores[0, 0]
    error = np.hypot(gradients.std(), differences.std()) / np.sqrt(gradients.size)
    assert abs(gradients.mean() - differences.mean()) < 3.5 * error < 0.3 * abs(differences.mean())


@pytest.mark.parametrize("more", [{"box": [11, 10]}, {"potential": "3 * (x^2 + y^2)"}])
def test_the_start_is_free_of_overlaps(more):
    model = crowd(SWIMMERS, {"lambda": 3}, particles=100, pair=WCA, **more).model
    state = copies(model.start(np.array([3.0]), 8, np.random.default_rng(0)), 1)
    position = model.snapshot(state)["position"][0]
    apart, box = position[:, :, None] - position[:, None], np.array(more.get("box", 1e3))
    distances = np.linalg.norm(apart - box * np.round(apart / box), axis=-1) + 9 * np.eye(100)
    assert distances.min() > 0.98


@pytest.mark.parametrize("pair", [SOFT, WCA])
@pytest.mark.slow
def test_a_close_encounter_blows_nothing_up(pair):
    more = {"particles": 12, "pair": pair, "potential": "(x^2 + y^2)^2 / 8"}
    model, rng = crowd(SWIMMERS, {"lambda": 2}, **more).model, np.random.default_rng(2)
    state = copies(model.start(np.array([2.0]), 8, rng), 1)
    state["y"][0, :, 1] = state["y"][0, :, 0]
    state["x"][0, :, 1] = state["x"][0, :, 0] + [0, 1e-6, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.8]
    model.advance(state, np.array([0.05]), np.full((1, 1, 1, 1), 2.0), rng)
    assert np.abs(model.snapshot(state)["position"]).max() < 5
    assert model.observe(state)["pair_energy"].max() < 10


def test_a_stiffer_pair_gets_a_smaller_step():
    soft, *stiff = [
        crowd(SWIMMERS, {"lambda": 3}, 5, particles=30, box=[9, 9], pair=pair).model
        for pair in (SOFT, SOFT | {"potential": "500 * (1 - r)^2"}, WCA)
    ]
    for model in stiff:
        assert soft._time_step.plain > 4 * model._time_step.plain
        assert soft.dt > model.dt  # with a momentum, dt follows only the root of the plain step


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"box": [2, 40]}, "pair.cutoff: 1.12246 is above half the box"),
        ({"potential": "x^2"}, "potential: is not periodic in the box along x"),
        ({"potential": "cos(y)"}, "is not periodic in the box along y"),
        ({"particles": 200}, "particles: do not fit in the box"),
        ({"box": [9, 9, 9]}, r"box: has 3 sides, but the space is \[x, y\]"),
        ({"coordinates": SWIMMERS["coordinates"] | {"z": {}}}, r"the space is \[x, y, z\]"),
        ({"settle": None}, "settle: is needed"),
        ({"pair": {"potential": "-1 / r^2", "cutoff": 2}}, "attracts without limit"),
        ({"pair": {"potential": "x * r", "cutoff": 2}}, "cannot depend on x"),
        ({"potential": "r"}, "r is a pair's distance"),
    ],
)
def test_what_cannot_be_right_is_refused(change, message):
    model = SWIMMERS | {"particles": 30, "box": [9, 9], "pair": WCA} | change
    with pytest.raises(ga_mpi.InputError, match=message):
        load_plan(
            crowd(
                {k: v for k, v in model.items() if v is not None}
                | {"settle": change.get("settle", 1)},
                {"lambda": 3},
            )
        )
