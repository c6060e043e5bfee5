"""Work and heat that are easy to get wrong, each with its right value.

The values are closed forms, unless a comment says otherwise.
"""

import pytest
from hard_cases import TRAP, assert_right, config, linear, slow


@pytest.mark.parametrize("method", ["exact", "langevin"])
def test_a_process_in_the_potential_does_work(method):
    process = {"y": {"drift": "-y", "noise": "sqrt(2)"}}
    flow = {"flow": "integral(heat_flow)"}
    model = {"processes": process, "observables": flow, "method": method, "trajectories": 20_000}
    assert_right(
        linear(config("k * (x - y)^2 / 2", duration=10, **model)), heat=5, flow=5, process_work=5
    )


@pytest.mark.parametrize(
    ("model", "book"),
    [
        (
            {"processes": {"t": {"drift": 1, "start": 0}}, "x": {"start": "normal()"}},
            "process_work",
        ),
        ({"method": "langevin"}, "work"),
        ({"method": "exact"}, "work"),
    ],
    ids=["a clock", "t", "t, exactly"],
)
def test_a_trap_that_time_drags(model, book):
    content = config("k * (x - 2*t)^2 / 2", duration=5, trajectories=20_000, **model)
    assert_right(linear(content), heat=14.05, **{book: 16.03})


@pytest.mark.parametrize(("rate", "heat_is_zero"), [("2 * exp(k * s * x)", True), ("2", False)])
@slow
def test_flips_exchange_heat_only_if_they_keep_detailed_balance(rate, heat_is_zero):
    """Otherwise ⟨s x⟩ = −k / (1 + 2 × 2), and each flip costs −2 k s x."""
    model = {"processes": {"s": {"flip_rate": rate}}, "settle": 8, "trajectories": 20_000}
    right = 0 if heat_is_zero else 3 * 2 * 2 * 0.64 / 5
    assert_right(
        linear(config("x^2 / 2 + k * s * x", (0.8, 0.8), 3, **model)),
        heat=right,
        process_work=right,
    )


def test_heat_flow_at_a_kink():
    model = {"observables": {"q": "integral(heat_flow)"}, "trajectories": 20_000}
    assert_right(linear(config("k * abs(x)", (2, 2), **model)), q=0)


@pytest.mark.parametrize("step", [0, pytest.param(1, marks=slow)])
def test_heat_flow_with_a_weight_is_a_stratonovich_integral(step):
    observables = {"hot": "integral(-heat_flow * (x > 1))", "entropy": "integral(heat_flow / T)"}
    model = {"definitions": {"T": f"1 + {step} * (x > 1)"}, "temperature": "T", "settle": 8}
    model |= {"observables": observables | {"right": "x > 1"}, "trajectories": 20_000}
    right = 0.1356 if step else 0.1587  # p ∝ exp(−∫ U′/T) / T
    assert_right(linear(config(TRAP, duration=10, **model)), hot=0, entropy=0, right=right)
