import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import protocol_of, score

import ga_mpi
from sims import Setting
from sims._abp.distances import Distances
from sims._abp.spectrum import SpectralSolver


def sst(duration):
    return ga_mpi.load_config("abp_sst", {"protocol.duration": duration})


@pytest.mark.parametrize(
    ("controls", "moments"),
    [
        ((4, 2.5), (0.80834, 0.8125, 1.22516, 0.54060)),
        ((4, 5), (1.23555, 1.75, 4.6026, 0.78042)),
        ((7, 11), (1.51762, 2.446429, 7.3485, 0.90102)),
    ],
)
def test_steady_moments(controls, moments):
    both = np.array(controls, float)
    solver = SpectralSolver(Setting(both, both, np.array([1.0, 0]), np.array([7.0, 11]), 0.1))
    r = np.linspace(0, solver.radius, 1500)
    terms = np.einsum("nk,nkr->nr", solver.steady(*controls), solver.radial_basis(r)) * r[1]
    assert [terms[0] @ r, terms[0] @ r**2, terms[0] @ r**4, terms[1].sum() / 2] == pytest.approx(
        moments, rel=3e-4
    )


def test_reference_protocols():
    for duration, variation in ((0.16, 0.2020), (0.44, 0.0559)):
        found = score(sst(duration), "initial_jump")
        assert (found["work"][0], found["total_variation"][0]) == pytest.approx(
            (0, variation), abs=1.5e-4
        )
    found = score(
        sst(0.16), protocol_of(sst(0.16), [0, 0.11, 0.13, 0.16], [[1, 11], [7, 11], [7, 0]])
    )
    assert found["work"][0] == pytest.approx(5.412437, abs=1e-6)
    assert found["total_variation"][0] == pytest.approx(0.1216, abs=1.5e-4)
    engine = ga_mpi.load_config("abp_engine")
    found = score(
        engine, protocol_of(engine, [0, 0.25, 0.5, 0.9, 1], [[7, 11], [5, 11], [3, 11], [1, 0]])
    )
    assert found["work"][0] == pytest.approx(-10.2018, abs=1e-4)


def test_the_analytic_protocol():
    protocol = ga_mpi.load_protocol("abp_work", "analytic")
    found = score("abp_work", "analytic")
    assert protocol.duration == pytest.approx(0.33745 + 0.10640, abs=1e-5)
    assert found["work"][0] == pytest.approx(6.965, abs=1e-3)
    assert found["total_variation"][0] < 1e-4


def test_the_analytic_protocol_also_lowers_the_activity():
    controls = {
        "kappa": {"initial": 3, "final": 3, "bounds": [0.8, 6]},
        "lambda": {"initial": 4, "final": 3, "bounds": [0, 9]},
    }
    config = sst(1).replace({"protocol.controls": controls})
    assert (
        score(config, "analytic")["total_variation"][0]
        < 1e-4
        < score(config, "linear")["total_variation"][0]
    )


@settings(max_examples=8)
@given(
    st.floats(0.7, 3), st.floats(4, 14), st.floats(1, 16), st.floats(0.05, 1.2), st.integers(0, 99)
)
@pytest.mark.slow
def test_the_solver_is_converged_for_any_bounds(loose, stiff, fast, duration, seed):
    rng = np.random.default_rng(seed)
    lower, upper = np.array([loose, 0]), np.array([stiff, fast])
    setting = Setting(rng.uniform(lower, upper), rng.uniform(lower, upper), lower, upper, duration)
    wild = np.column_stack(
        [np.full(6, duration / 6), np.where(rng.random((6, 2)) < 0.5, lower, upper)]
    )
    extreme = np.array([[0.8 * duration, loose, fast], [0.2 * duration, stiff, fast]])
    found = []
    for solver in (SpectralSolver(setting), SpectralSolver(setting, finer=1.5)):
        spectra = np.array([solver.after(wild), solver.after(extreme)])
        found.append(Distances(solver).of_spectra(spectra, np.tile(setting.final, (2, 1))))
    np.testing.assert_allclose(
        found[0]["total_variation"], found[1]["total_variation"], rtol=1e-3, atol=5e-5
    )
    np.testing.assert_allclose(found[0]["radial_mse"], found[1]["radial_mse"], rtol=1e-3, atol=1e-8)


def test_bounds_that_the_solver_cannot_resolve_are_refused_or_left_out():
    wide = {"protocol.controls.lambda.bounds": [0, 900]}
    with pytest.raises(ga_mpi.InputError, match="cannot resolve"):
        ga_mpi.load_config("abp_sst", wide)
    assert set(score(ga_mpi.load_config("abp_engine", wide), "linear")) == {
        "work",
        "work_per_particle",
        "r2",
    }


@pytest.mark.parametrize("seed", range(3))
def test_exact_and_langevin_agree_on_random_protocols(seed):
    rng = np.random.default_rng(seed)
    config = sst(0.4).replace(
        {"protocol.controls.kappa.initial": 2.5, "protocol.controls.lambda.final": 8, "seed": seed}
    )
    protocol = protocol_of(
        config, [0, *np.sort(rng.uniform(0, 0.4, 4)), 0.4], rng.uniform([1, 0], [7, 11], (5, 2))
    )
    exact = score(config, protocol)
    for name, (mean, stderr) in score(
        config.replace({"model.method": "langevin", "model.trajectories": 2e5}), protocol
    ).items():
        binning = 0.01 * mean if name == "total_variation" else 0
        assert 0 < stderr < 0.03 * max(abs(mean), 1)
        assert abs(mean - exact[name][0]) < 3.5 * stderr + binning
