"""The table of docs/exact.md says which kind of model takes which feature."""

import re

import numpy as np
import pytest
from support import ROOT

import ga_mpi
from ga_mpi._config import load_plan

PAGE = (ROOT / "docs/exact.md").read_text()
HEADER, _, *ROWS = (
    row.strip("| ").split(" | ") for row in re.findall(r"^\|.*", PAGE, re.MULTILINE)
)
SPRING = "2 * (x - centre)^2"
ONE = {"kind": "equations", "potential": SPRING, "coordinates": {"x": {}}, "settle": 1}
ONE["measurements"] = {"place": "x"}
# Each with the name of its class, where that is chosen from the equations.
MODELS = {
    "Linear equations": (ONE | {"method": "exact"}, "Exact"),
    "Master equation": (ONE | {"method": "exact", "resolution": 1}, "MasterEquation"),
    "Trajectories": (ONE | {"method": "langevin"}, "Particle"),
    "Crowd": (ONE | {"particles": 3, "space": ["x"]}, "CrowdFromConfig"),
    "Your own class": ({"kind": f"{ROOT}/examples/moving_trap.py:MovingTrap"}, "MovingTrap"),
    "Experiment": ({"kind": "external"}, "External"),
}
CONTROL, X = "protocol.controls.centre", np.linspace(-9, 9, 30)
FEATURES = {
    "A limit": {"objective.subject_to": {"work^2": 9}},
    "A cycle": {"protocol.periodic": True, CONTROL: {"bounds": [0, 1]}},
    "A free duration": {"protocol.duration": [0.5, 2]},
    "`max_rate`": {f"{CONTROL}.max_rate": 4},
    "`at` and `integral`": {"model.observables": {"far": "at(x, 0.5) + integral(x)"}},
    "A table": {"model.tables": {"F": np.c_[X, X**2]}, "model.potential": f"{SPRING} + F(x)"},
    "A step in the potential": {"model.potential": f"{SPRING} + (x > 0.2)"},
    "A `start` of your own": {"model.coordinates": {"x": {"start": 0.3}}, "model.settle": 0},
    "`variance(...)`": {"objective.minimize": "variance(work)"},
    "`relative_entropy`": {"objective.minimize": "relative_entropy"},
    "`total_variation`": {"objective.minimize": "total_variation"},
    "Feedback": {"feedback": {"times": 2}},
    "A learned constant": {CONTROL: {"constant": True, "initial": 0, "bounds": [0, 1]}},
    "A pattern": {
        f"{CONTROL}.grid": [3],
        f"{CONTROL}.over": [[-1, 1]],
        "model.potential": "x^2 + centre(x)",
    },
}


def is_taken(kind, feature):
    model, name = MODELS[kind]
    control = {"initial": 0, "final": 1, "bounds": [0, 1]}
    protocol = {"duration": 1, "slices": 4, "controls": {"centre": control}}
    config = {"model": model, "protocol": protocol, "objective": {"minimize": "work"}}
    try:
        plan = load_plan(config, FEATURES[feature])
    except ga_mpi.InputError:
        return False
    if feature in ("`relative_entropy`", "`total_variation`") and not plan.model.distances:
        return False  # an experiment takes any name for something that it measures
    return name in [each.__name__ for each in type(plan.model).__mro__]


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=[row[0] for row in ROWS])
def test_a_feature_is_taken_where_the_table_says(row):
    feature, *said = row
    assert ["yes" if is_taken(kind, feature) else "no" for kind in HEADER] == said
