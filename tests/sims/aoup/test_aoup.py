import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import protocol_of, score

import ga_mpi
from sims import heat_q1, heat_q2

ODD = {"diffusion": 0.7, "mobility": 1.3, "persistence_time": 0.4, "active_diffusion": 1.7}


def aoup(duration, initial=1, final=5, **model):
    changes = {
        "protocol.duration": duration,
        "protocol.controls.alpha": {"initial": initial, "final": final, "bounds": [0.5, 5]},
    }
    return ga_mpi.load_config(
        "aoup_heat", changes | {f"model.{key}": value for key, value in model.items()}
    )


def means(config, protocol):
    found = score(config, protocol)
    return [found[name][0] for name in ("work", "heat", "delta")]


def test_reference_protocols():
    assert means(aoup(1), "linear") == pytest.approx([2.126158, 2.407812, 0.090376], abs=3e-6)
    assert means(aoup(1.5), "initial_jump") == pytest.approx([4, 4.277742, 9.2177e-5], rel=1e-5)
    config = aoup(1.5, 2, 4, **ODD)
    steps = protocol_of(config, [0, 0.3, 0.8, 1.5], [3, 1.5, 4.5])
    assert means(config, steps) == pytest.approx([1.078724, 3.028207, 0.053406], abs=1e-6)


@pytest.mark.parametrize(
    ("k", "heat"), [(1, 0.89595), (2, 0.87763), (25, 0.85919), (1000, 0.08314)]
)
def test_power_laws(k, heat):
    assert means(aoup(5, active_diffusion=0.01), f"power:{k}")[1] == pytest.approx(heat, abs=2e-5)


@pytest.mark.parametrize("k", [0.01, 0.5, 1.5, 3, 1e4])
def test_a_power_law_has_rising_times(k):
    assert (np.diff(ga_mpi.load_protocol(aoup(5), f"power:{k}").times) > 0).all()


def test_passive_trap():
    assert means("passive_trap", "schmiedl_seifert")[0] == pytest.approx(1.056538, abs=1e-6)
    assert means("passive_trap", "linear")[0] == pytest.approx(1.123952, abs=1e-6)


def test_q1_and_q2_are_the_papers_closed_forms_as_corrected():
    d, mu, tau, d1 = ODD.values()
    t, first, last = 0.9, 2.0, 4.5
    g_i, g_f = 1 + mu * tau * first, 1 + mu * tau * last
    x_i, x_ss, lag = (d1 / g_i + d) / (first * mu), (d1 / g_f + d) / (last * mu), 1 / g_i - 1 / g_f
    trap, active = np.exp(-2 * mu * last * t), np.exp(-g_f * t / tau)
    x_2 = (x_i - x_ss) * trap + x_ss + 2 * d1 * lag / (2 * mu * last - g_f / tau) * (active - trap)
    q2 = (
        last / 2 * (x_i - x_2)
        + d1 * t / (mu * tau * g_f)
        - d1 * tau * last / g_f * lag * (1 - active)
    )
    assert heat_q1(t, first, **ODD) == pytest.approx(d1 * t / (mu * tau * g_i), rel=1e-12)
    assert heat_q2(t, first, last, **ODD) == pytest.approx(q2, rel=1e-12)


@given(st.floats(0.5, 5) | st.just(1 / (1.3 * 0.4)), st.floats(0.01, 3))
def test_a_slice_agrees_with_an_ode_solver_also_at_resonance(alpha, duration):
    d, mu, tau, d1 = ODD.values()
    y = d1 / (1 + mu * tau * 2)
    x = (y + d) / (mu * 2)

    def slope(_, u):
        return [
            2 * (u[1] + d - mu * alpha * u[0]),
            (d1 - (1 + mu * tau * alpha) * u[1]) / tau,
            d1 / tau / mu - alpha * u[1],
        ]

    x_end, _, active = solve_ivp(slope, (0, duration), [x, y, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    work = (alpha - 2) * x / 2 + (4 - alpha) * x_end / 2
    config = aoup(duration, 2, 4, **ODD)
    found = means(config, protocol_of(config, [0, duration], [alpha]))
    assert found[:2] == pytest.approx([work, (2 * x - 4 * x_end) / 2 + work + active], abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_exact_and_langevin_agree_on_random_protocols(seed):
    rng = np.random.default_rng(seed)
    config = aoup(0.8, 2, 4, **ODD)
    protocol = protocol_of(
        config, [0, *np.sort(rng.uniform(0, 0.8, 4)), 0.8], rng.uniform(0.5, 5, 5)
    )
    exact = score(config, protocol)
    sampled = score(
        config.replace({"model.method": "langevin", "model.trajectories": 1e5, "seed": seed}),
        protocol,
    )
    for name, (mean, stderr) in sampled.items():
        assert exact[name][1] == 0 < stderr < 0.01
        assert abs(mean - exact[name][0]) < 3.5 * stderr
