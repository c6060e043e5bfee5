"""Interacting particles against LAMMPS (22 Jul 2025), all pairs in numpy, and the exact solver."""

import platform
import re

import numba
import numpy as np
import pytest
from support import protocol_of, score

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._scoring.playing import copies, steady_state
from sims._abp.crowd_kernel import advance
from sims._kernels.crowd import room_for

CUTOFF = 2 ** (1 / 6)
TIMES, VALUES = [0, 0.25, 0.5, 0.9, 1], [[7, 11], [5, 11], [3, 11], [1, 0]]


def crowd(particles, trajectories=8, **more):
    return ga_mpi.load_config(
        "mb_N40",
        {"model.particles": particles, "model.trajectories": trajectories, "model.dt": None} | more,
    )


def assert_meets(found, reference, error):
    """Within three combined standard errors plus 0.5%."""
    mean, stderr = found
    assert abs(mean - reference) <= 3 * np.hypot(stderr, error) + 0.005 * abs(reference)


@pytest.mark.parametrize(
    ("particles", "kappa", "speed", "r2", "error"),
    [
        (1, 5, 0, 0.4, 0),
        (1, 5, 11, 4.4333, 0),
        (1, 7, 11, 2.4464, 0),
        (12, 5, 0, 2.342, 0.002),
        (12, 5, 11, 4.988, 0.015),
        (12, 7, 11, 3.331, 0.007),
        (40, 5, 0, 6.302, 0.002),
        (40, 5, 11, 7.579, 0.012),
        (40, 7, 11, 6.547, 0.006),
    ],
)
def test_steady_state(particles, kappa, speed, r2, error):
    held = {
        "protocol.controls": {"kappa": {"fixed": kappa}, "lambda": {"fixed": speed}},
        "protocol.duration": 0.01,
    }
    config = crowd(particles, 50_000 if particles == 1 else 8000 // particles, **held)
    assert_meets(score(config, "final_jump")["r2"], r2, error)


@pytest.mark.parametrize(
    ("particles", "work", "error"), [(1, -10.2018, 0), (12, -9.605, 0.057), (40, -11.832, 0.033)]
)
def test_work_from_the_steady_state(particles, work, error):
    """The LAMMPS values are those of `python -m benchmarks.accuracy lammps`."""
    config = crowd(particles, 100_000 if particles == 1 else 1000)
    assert_meets(
        score(config, protocol_of(config, TIMES, VALUES))["work_per_particle"], work, error
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("particles", "work", "error"), [(1, -10.2018, 0), (12, -10.00, 0.05), (40, -12.16, 0.04)]
)
def test_work_in_repeated_cycles(particles, work, error):
    """With a rest of 1 between cycles, caged particles still point outwards and give more work."""
    model, rng = crowd(particles).model, np.random.default_rng(5)
    state, works = copies(steady_state(model, np.array([5.0, 0]), model.block, rng), 1), []
    for _ in range(61):
        model.advance(state, np.ones(1), np.reshape([5.0, 0], (1, 2, 1, 1)), rng)
        state["work"][:] = 0
        model.advance(
            state, np.append(np.diff(TIMES), 0), np.reshape([*VALUES, [2.0, 0]], (5, 2, 1, 1)), rng
        )
        works.append(model.observe(state)["work_per_particle"])
    works = np.ravel(works[1:])
    assert_meets((works.mean(), works.std() / np.sqrt(len(works))), work, error)


def test_without_repulsion_a_crowd_is_many_single_particles():
    controls = {
        "kappa": {"initial": 3, "final": 6, "bounds": [1, 7]},
        "lambda": {"initial": 4, "final": 1, "bounds": [0, 9]},
    }
    changes = {"protocol.controls": controls, "protocol.duration": 0.6}
    exact = score(ga_mpi.load_config("abp_engine", changes), "linear")
    found = score(crowd(10, 2000, **changes, **{"model.epsilon": 0}), "linear")
    for name in ("r2", "work_per_particle"):
        assert abs(found[name][0] - exact[name][0]) < 3.5 * found[name][1]


def test_two_passive_particles_follow_boltzmann():
    sigma, epsilon, kappa = 1.7, 0.4, 3.0
    r = np.linspace(0.5 * sigma, 12, 20_000)
    potential = np.where(
        r < CUTOFF * sigma, 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6) + epsilon, 0
    )
    weight = r * np.exp(-potential - kappa * r**2 / 4)
    expected = 1 / kappa + np.sum(weight * r**2) / np.sum(weight) / 4
    changes = {"model.sigma": sigma, "model.epsilon": epsilon, "protocol.duration": 0.01}
    config = crowd(
        2,
        6000,
        **changes,
        **{"protocol.controls": {"kappa": {"fixed": kappa}, "lambda": {"fixed": 0}}},
    )
    mean, stderr = score(config, "final_jump")["r2"]
    assert abs(mean - expected) < 3.5 * stderr


def test_a_close_encounter_does_not_blow_up():
    model, rng = crowd(12).model, np.random.default_rng(2)
    state = copies(model.start(np.array([5.0, 0]), 8, rng), 1)
    for axis in "xy":
        state[axis][0, :, 1] = state[axis][0, :, 0] + [0, 1e-6, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.8]
    model.advance(state, np.array([0.02]), np.reshape([5.0, 0], (1, 2, 1, 1)), rng)
    assert np.abs(model.snapshot(state)["position"]).max() < 4


@pytest.mark.slow
def test_float32_does_not_bias_the_smallest_step_far_from_the_centre():
    """At r = 40 a float32 has steps of 4e-6, and the trap pulls by 8e-5 in one dt."""
    model, rng = (
        crowd(400, **{"model.dt": 1e-6, "model.epsilon": 0}).model,
        np.random.default_rng(4),
    )
    state = copies(model.start(np.array([5.0, 0]), 8, rng), 1)
    model._real, model._images = np.float32, model._images.astype(np.float32)
    state["x"] += 40
    position, turns = model.snapshot(state)["position"], state["turns"].copy()
    model.advance(state, np.array([0.03]), np.reshape([2.0, 0], (1, 2, 1, 1)), rng)
    noise = (model.snapshot(state)["position"] - position * np.exp(-0.06)) / np.sqrt(
        -np.expm1(-0.12) / 2
    )
    turned = np.angle(np.exp(2j * np.pi * (state["turns"] - turns))) / np.sqrt(0.06)
    for each in (noise[..., 0], noise[..., 1], turned):
        assert abs(each.mean()) < 3.5 / np.sqrt(each.size)
        assert abs(each.var() - 1) < 3.5 * np.sqrt(2 / each.size)


def test_a_dense_trap_gets_a_smaller_step_or_a_warning():
    steps = [crowd(particles).model.dt for particles in (40, 400, 4000)]
    assert steps[0] > steps[1] > steps[2] > steps[1] / 4  # it falls like 1 / √N
    assert "bias" in load_plan(crowd(400, **{"model.dt": 4e-4})).warning
    assert load_plan(crowd(40, **{"model.dt": 1e-4})).warning is None


def test_a_momentum_keeps_boltzmanns_weights():
    """The step is ten times the longest that is stable without one."""
    held = {"protocol.controls": {"kappa": {"fixed": 5}, "lambda": {"fixed": 0}}}
    config = crowd(40, 800, **held, **{"protocol.duration": 0.5})
    coarse = config.replace({"model.dt": 10 * config.model._time_step.plain})
    mean, error = score(coarse, "final_jump")["r2"]
    assert abs(mean - 6.302) < 3 * np.hypot(error, 0.002) < 0.025


@pytest.mark.slow
def test_a_large_crowd_keeps_its_work_at_a_quarter_of_the_step():
    config = crowd(300, 96)
    finer = config.replace({"model.dt": config.model.dt / 4})
    usual, right = (score(each, protocol_of(each, TIMES, VALUES)) for each in (config, finer))
    for name in ("work_per_particle", "r2"):
        error = np.hypot(usual[name][1], right[name][1])
        assert abs(usual[name][0] - right[name][0]) < 3.5 * error < 0.004 * abs(right[name][0])


@pytest.mark.slow
def test_the_kernel_holds_packed_instructions():
    fresh = numba.njit(error_model="numpy")(advance.py_func)  # a cached one shows no code
    body, table, images = (np.zeros((2, fields, 8), np.float32) for fields in (5, 11, 2))
    marks = np.ones((2, 2, 8), np.uint32)
    results = room_for(body, 2, (0, 2, 3)), np.zeros((1, 4, 8)), np.zeros((1, 3, 8))
    fresh(body, marks, table, np.zeros(1, int), images[:1], (1.4, 0.4), (0, 1), *results)
    packed = r"(mul|div)ps" if platform.machine() == "x86_64" else r"f(mul|div).*\.4s"
    assert set(re.findall(packed, fresh.inspect_asm(fresh.signatures[0]))) == {"mul", "div"}
