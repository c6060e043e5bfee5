"""Nothing that a user wrote is dropped."""

import math

import pytest
from support import score

import ga_mpi

TRAP = """\
model:
  kind: equations
  parameters: {g: 5}
  potential: k * x^2 / 2
  coordinates:
    x: {friction: g}
  observables: {x2: x^2}
protocol:
  duration: 1
  controls:
    k: {initial: 1, final: 2, bounds: [0.5, 3]}
objective:
  minimize: work
  subject_to: {x2: 9}
"""


def loaded(folder, old, new):
    assert old in TRAP
    (folder / "trap.yaml").write_text(TRAP.replace(old, new), encoding="utf-8")
    return ga_mpi.load_config(folder / "trap.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("friction: g", "friction:5", r"x\.friction:5: needs a colon and then a space"),
        ("friction: g", "friction=5", "write friction: 5"),
        ("friction: g", "friction 5", "write friction: 5"),
        ("friction: g", "friction: 2,5", "write decimals with a point"),
        ("friction: g", "frictoin: ", "did you mean friction"),
        ("3]}", "3], max_rate:0.1}", "write max_rate: 0.1"),
        ("3]}", "3], maxrate}", "did you mean max_rate"),
        ("x2: 9", "x2 >= 0.8", r"write x2: \[0.8, null\]"),
        ("x2: 9", "x2<0.8", "write x2: 0.8"),
        ("x2: 9", "x2: ", "subject_to.x2: has no value"),
        ("x2: x^2", "x2: x^2, x4", "observables.x4: has no value"),
        ("    x: {f", "    y:\n    x: {f", "coordinates.y: has no value"),
        ("objective:", "serach:\nobjective:", "did you mean search"),
        ("objective:", "sweep: {seed: }\nobjective:", "sweep.seed: has no list"),
        ("  potential", "  temprature:\n  potential", "did you mean temperature"),
    ],
)
def test_a_key_without_a_value_is_refused_unless_it_has_a_default(tmp_path, old, new, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        loaded(tmp_path, old, new)


def test_an_empty_key_that_has_a_default_takes_it(tmp_path):
    config = loaded(tmp_path, "friction: g", "friction: g, mass: , force: ")
    assert score(config, "linear")["work"][0] == pytest.approx(0.47139, rel=1e-4)
    assert config.replace({"model.settle": None, "search.patience": None}).to_dict()
    with pytest.raises(ga_mpi.InputError, match="did you mean settle"):
        config.replace({"model.setle": None})


def test_numbers_may_be_worked_out(tmp_path):
    config = loaded(tmp_path, "[0.5, 3]", "[10⁻³, 2*pi]")
    content = config.replace({"model.parameters.g": "1/4", "protocol.duration": "π"}).to_dict()
    assert content["protocol"]["controls"]["k"]["bounds"] == [0.001, 2 * math.pi]
    assert (content["model"]["parameters"]["g"], content["protocol"]["duration"]) == (0.25, math.pi)


def test_a_goal_may_use_parameters_and_other_definitions(tmp_path):
    definitions = "{a: b / heat^2, b: -g * work / duration}"
    config = loaded(tmp_path, "minimize: work", f"definitions: {definitions}\n  maximize: a")
    found = score(config, "linear")
    assert found["a"][0] == pytest.approx(-5 * found["work"][0] / found["heat"][0] ** 2)
    with pytest.raises(ga_mpi.InputError, match=r"definitions\.a: depends on itself"):
        config.replace({"objective.definitions.b": "a"})
