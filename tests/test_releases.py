"""tests/release_* hold each release's configs, snippets and example, where they differ from those
of the one before. Never edit them."""

import subprocess
import sys

import pytest
from support import HUNG, ROOT, TINY

import ga_mpi

pytestmark = pytest.mark.slow


def each_file(pattern):
    paths = sorted(ROOT.glob(f"tests/release_*/{pattern}"))
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}"
    )


@each_file("*.yaml")
def test_a_config_loads_as_it_is_and_runs_when_made_small(tmp_path, path):
    content = ga_mpi.load_config(path).to_dict()
    small = TINY | {"search.generations": 1, "search.refine": False, "sweep": None}
    small |= {"search.families": 1, "search.parents": 1, "search.step_trajectories": None}
    if "policy" in (content.get("feedback") or {}):  # only the default search trains a network
        del small["search.refine"], small["search.parents"]
    if content["model"].get("particles", 1) > 1:
        small |= {"model.trajectories": 8, "protocol.duration": 0.05}
    if path.stem == "mb_N1000":
        small |= {"model.settle": 0.02, "protocol.duration": 0.002}
    run = ga_mpi.learn(ga_mpi.load_config(path, small), tmp_path)
    assert run.result["generations"] == 1 if path.stem != "experiment" else ga_mpi.ask(tmp_path)


@each_file("snippet_*.py")
def test_a_snippet_runs(tmp_path, path):
    subprocess.run([sys.executable, path], cwd=tmp_path, timeout=HUNG, check=True)
