"""tests/release_1 holds the first release's configs, snippets and example. Never edit them."""

import subprocess
import sys

import pytest
from support import ROOT, TINY

import ga_mpi

RELEASE = ROOT / "tests/release_1"
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("path", sorted(RELEASE.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_config_loads_as_it_is_and_runs_when_made_small(tmp_path, path):
    content = ga_mpi.load_config(path).to_dict()
    small = TINY | {"search.generations": 1, "search.refine": False, "sweep": None}
    small |= {"search.families": 1, "search.parents": 1, "search.step_trajectories": None}
    if content["model"].get("particles", 1) > 1:
        small |= {"model.trajectories": 8, "protocol.duration": 0.05}
    run = ga_mpi.learn(ga_mpi.load_config(path, small), tmp_path)
    assert run.result["generations"] == 1 if path.stem != "experiment" else ga_mpi.ask(tmp_path)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("snippet_*.py")), ids=lambda path: path.stem)
def test_a_snippet_runs(tmp_path, path):
    subprocess.run([sys.executable, path], cwd=tmp_path, timeout=200, check=True)
