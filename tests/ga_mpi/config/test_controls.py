"""Controls that are one learned number, or a pattern in space."""

import numpy as np
import pytest
from hard_cases import assert_right, slow
from support import learn

import ga_mpi
from ga_mpi._config import load_plan

NODES = np.array([0.3, 2.0, 1.1, 0.0, 0.7])


def trap(k, **model):
    model = {"potential": "k * (x - c)^2 / 2", "observables": {"spread": "(x - c)^2"}} | model
    controls = {"k": k, "c": {"initial": 0, "final": 0, "bounds": [-1, 1]}}
    return {
        "model": {"kind": "equations", "coordinates": {"x": {}}, "temperature": 0.7} | model,
        "protocol": {"duration": 0.05, "slices": 4, "controls": controls},
        "objective": {"minimize": "(spread - 0.2)^2 + work^2"},
    }


def held(config, values):
    row = np.array([values], float)
    return ga_mpi.Protocol(
        config.model.controls, np.array([0, config.setting.duration]), row, row[0]
    )


def test_the_start_settles_under_a_constant_which_does_no_work():
    config = ga_mpi.load_config(
        trap({"constant": True, "bounds": [1, 9]}, settle=3, trajectories=8000)
    )
    assert_right(ga_mpi.evaluate(config, held(config, [0, 2.5])), spread=0.7 / 2.5, work=0)


def test_a_constant_with_an_initial_value_jumps_there():
    config = ga_mpi.load_config(
        trap({"constant": True, "initial": 2, "bounds": [1, 9]}, trajectories=8000)
    )
    assert_right(ga_mpi.evaluate(config, held(config, [0, 5])), work=1.5 * 0.7 / 2)


@slow
def test_a_constant_is_learned(tmp_path):
    run = learn(
        trap({"constant": True, "bounds": [1, 9]}, settle=3), tmp_path, {"search.population": 8}
    )
    assert np.ptp(run.protocol.values[:, 1]) == 0
    assert run.protocol.values[0, 1] == pytest.approx(3.5, rel=0.08)


def landscape(coordinates, grid, **model):
    control = {"initial": 0, "final": "free", "bounds": [0, 2]} | grid
    model = {"kind": "equations", "coordinates": coordinates, "temperature": 0.8} | model
    return {
        "model": {"trajectories": 8000} | model,
        "protocol": {"duration": 3, "slices": 4, "controls": {"V": control}},
        "objective": {"maximize": "here"},
    }


RING = landscape(
    {"x": {"period": 2.5}}, {"grid": [5]}, potential="V(x)", observables={"here": "cos(2*pi*x/2.5)"}
)


@slow
def test_a_pattern_on_a_ring_does_work_and_gives_boltzmanns_weights():
    config = ga_mpi.load_config(RING)
    assert config.controls == ("V_0", "V_1", "V_2", "V_3", "V_4")
    x = np.linspace(0, 2.5, 2000, endpoint=False)
    energy = np.interp(x, 0.5 * np.arange(5), NODES, period=2.5)
    right = np.average(np.cos(2 * np.pi * (x - 1.5) / 2.5), weights=np.exp(-energy / 0.8))
    config = config.replace({"model.observables.here": "cos(2*pi*(x - 1.5)/2.5)"})
    assert_right(ga_mpi.evaluate(config, held(config, NODES)), here=right, work=NODES.mean())


@slow
def test_a_crowd_feels_a_pattern_over_a_range_and_in_its_box():
    """The pattern is a sum of one in x and one in y, so each has its own weights."""
    model = {
        "particles": 4,
        "box": [2.5, 3],
        "potential": "V(x, y)",
        "settle": 0.1,
        "trajectories": 2000,
    }
    model["observables"] = {"here": "cos(2*pi*(x - 1.5)/2.5)", "top": "V(x, y)"}
    config = ga_mpi.load_config(landscape({"x": {}, "y": {}}, {"grid": [5, 2]}, **model))
    nodes = 0.5 * NODES[:, None] + [0, 0.9]
    x, y = np.meshgrid(
        np.linspace(0, 2.5, 500, endpoint=False), np.linspace(0, 3, 500, endpoint=False)
    )
    energy = np.interp(x, 0.5 * np.arange(5), 0.5 * NODES, period=2.5) + 0.6 * np.minimum(y, 3 - y)
    means = {"here": np.cos(2 * np.pi * (x - 1.5) / 2.5), "top": energy}
    right = {name: np.average(each, weights=np.exp(-energy / 0.8)) for name, each in means.items()}
    assert_right(
        ga_mpi.evaluate(config, held(config, nodes.ravel())), **right, work=4 * nodes.mean()
    )


@slow
def test_a_pattern_stays_level_beyond_its_range_and_is_learned(tmp_path):
    model = {"potential": "V(x) + x^2 / 2", "observables": {"here": "x > 0"}, "trajectories": 1000}
    content = landscape({"x": {}}, {"grid": [4], "over": [[-0.6, 0.6]]}, **model)
    run = learn(content, tmp_path, {"protocol.duration": 6, "search.budget": "5 core-seconds"})
    assert run.config.to_dict()["search"]["method"] == "strategy"
    np.testing.assert_allclose(run.protocol.values[-1], [2, 2, 0, 0], atol=0.3)
    assert 0.87 < run.result["objective"]["mean"] < 0.93


@pytest.mark.parametrize(
    ("source", "changes", "message"),
    [
        (trap({"constant": True, "bounds": [1, 9]}), {}, "settle: is needed"),
        (trap({"constant": True, "final": 2, "bounds": [1, 9]}), {}, "a constant has no"),
        (trap({"constant": True, "bounds": [1, 9]}), {"model.method": "exact"}, "use langevin"),
        (RING, {"protocol.controls.V.grid": [2000]}, "use 1024 at most"),
        (RING, {"model.coordinates.x": {"start": 0}}, "is in no box or ring"),
        (RING, {"model.potential": "V"}, "V has a grid"),
        (RING, {"model.potential": "V(x, x)"}, "V takes 1"),
        (RING, {"search.method": "adaptive"}, "needs the method strategy"),
        ("abp_engine", {"protocol.controls.kappa.grid": [3]}, "needs model.kind: equations"),
    ],
)
def test_a_mistake_gets_one_message(source, changes, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        load_plan(source, changes)


def test_a_protocol_in_which_a_constant_varies_is_refused(tmp_path):
    (tmp_path / "p.csv").write_text("t,k,c\n0,2,0\n0.02,3,0\n")
    with pytest.raises(ga_mpi.InputError, match="k is a constant"):
        ga_mpi.evaluate(trap({"constant": True, "bounds": [1, 9]}, settle=3), tmp_path / "p.csv")
