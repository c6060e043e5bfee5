"""Equations as a user meets them."""

import os
import subprocess
import sys

import pytest
from support import TINY, learn

import ga_mpi
from ga_mpi._commands import main


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"model.potential": "E * x^4 - tlit * x"},
            "model.potential: at character 11.*did you mean tilt",
        ),
        ({"model.potential": "E * x^4"}, "protocol.controls.tilt: no equation uses it"),
        ({"model.potential": "E * cos(x) - tilt * x"}, "model.potential: does not confine x"),
        ({"model.potential": "E * x^4 - tilt * sign(x)"}, "model.potential: jumps near x"),
        (
            {"model.temperature": "1.5 + tilt"},
            r"x\.temperature: the temperature is -0.5 at tilt = -2",
        ),
        ({"model.coordinates.x.friction": "tilt"}, r"x\.friction: the friction is -1"),
        ({"model.coordinates.x.mass": "2 + tilt"}, r"x\.mass: cannot depend on tilt"),
        ({"model.coordinates.x.frictoin": 2}, r"x\.frictoin: unknown key; did you mean friction"),
        ({"model.coordinates.x.force": "sin(x)"}, "model.settle: is needed"),
        ({"model.definitions": {"a": "b", "b": "a + 1"}}, "definitions.a: depends on itself"),
        ({"model.parameters.x": 2}, "coordinates.x: is also in model.parameters"),
        ({"model.observables.q": "integral(work)"}, "observables.q: an integral cannot hold"),
        ({"model.observable": {}}, "did you mean observables"),
        ({"model.processes.s": {}}, "processes.s: give it a drift"),
        ({"model.method": "exact", "model.coordinates.x.mass": 1}, "exact needs one particle with"),
        ({"model.coordinates": {}}, "model.coordinates: is missing"),
        ({"model.dt": 0.1}, "model.dt: 0.1 is unstable"),
        (
            {
                "model.definitions": {"a0": "x"}
                | {f"a{k + 1}": f"a{k} * a{k} + 1" for k in range(29)}
            },
            "past the limit",
        ),
    ],
    ids=str,
)
def test_a_mistake_gets_one_message_with_its_key(changes, message):
    with pytest.raises(ga_mpi.InputError, match=message) as refusal:
        ga_mpi.load_config("double_well", {"model.method": "langevin"} | changes)
    assert "\n" not in str(refusal.value)


def test_check_prints_the_motion_and_the_start(capsys):
    assert main(["check", "nestbench_trap_underdamped"]) == 0
    printed = capsys.readouterr().out
    for line in ("dx = (x_dot) dt", "dx_dot = (", "exact Gaussian", "linear"):
        assert line in printed


def test_an_unsettled_start_and_an_unused_parameter_draw_warnings(capsys):
    changes = ["--set=model.coordinates.x.start=2", "--set=model.parameters.e=3"]
    for settle, warnings in ((0.002, 2), (2, 1)):
        assert main(["check", "double_well", *changes, f"--set=model.settle={settle}"]) == 0
        printed = capsys.readouterr().err
        assert printed.count("warning") == warnings
        assert ("have not settled" in printed) == (warnings == 2)


@pytest.mark.slow
def test_another_value_of_a_parameter_derives_and_compiles_nothing(tmp_path):
    code = """
import sys, ga_mpi
changes = {"model.parameters.E": float(sys.argv[1]), "model.trajectories": 8}
ga_mpi.evaluate(ga_mpi.load_config("double_well", changes), "final_jump")
print("sympy" in sys.modules)
"""
    env, entries = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, []
    for value, derives in (("16", "True"), ("9.5", "False")):
        assert (
            subprocess.check_output([sys.executable, "-c", code, value], env=env, text=True).strip()
            == derives
        )
        entries.append({path: path.stat().st_ino for path in tmp_path.glob("*/*")})
    assert entries[0] == entries[1]


@pytest.mark.parametrize(
    ("name", "best", "tolerance"),
    [("nestbench_trap_overdamped", 25 / 3, 5e-4), ("nestbench_trap_underdamped", 3.1093, 8e-4)],
)
@pytest.mark.slow
def test_linear_equations_are_solved_and_refined(tmp_path, name, best, tolerance):
    result = learn(name, tmp_path, {"search.generations": 5, "search.families": 2}).result
    assert result["objective"] == {"mean": pytest.approx(best, rel=tolerance), "stderr": 0}


@pytest.mark.slow
def test_feedback_and_a_sweep_over_a_parameter(tmp_path):
    """One exact measurement at the start saves T/6 of the work: 25/3 − 49/6 at T = 1."""
    changes = {
        "model.parameters": {"T": 1},
        "model.temperature": "T",
        "model.measurements": {"x": "x"},
        "feedback.times": 1,
        "protocol.slices": 10,
        "search.generations": 20,
        "evaluation.trajectories": 2e5,
        "sweep": {"model.parameters.T": [0.5, 3]},
    }
    for run in learn("nestbench_trap_overdamped", tmp_path, changes).runs:
        saved = run.swept["model.parameters.T"] / 6
        assert run.result["objective"]["mean"] == pytest.approx(8.3356 - saved, abs=0.06)


def test_the_order_of_its_keys_changes_no_bit(tmp_path):
    small = TINY | {
        "model.trajectories": 16,
        "search.refine": False,
        "model.observables.far": "x > 6",
    }
    content = ga_mpi.load_config("nestbench_erasure", small).to_dict()
    first = ga_mpi.learn(content, tmp_path / "a").result
    for section, key in (("protocol", "controls"), ("model", "observables")):
        content[section][key] = dict(reversed(content[section][key].items()))
    assert ga_mpi.learn(content, tmp_path / "b").result == first
