"""GSD files, read back by gsd and freud."""

import freud
import gsd.hoomd
import numpy as np
import pytest
from support import CASES, TINY, learn

import ga_mpi
from ga_mpi._commands.cli import main
from ga_mpi._config import load_plan
from ga_mpi._workflows import write_trajectory

pytestmark = pytest.mark.slow
SHORT = {"model.settle": 0.3, "model.trajectories": 8, "protocol.duration": 0.5}


def frames_of(name, changes, path, count=5):
    config = ga_mpi.load_config(CASES / f"{name}.yaml", SHORT | changes)
    write_trajectory(config, "linear", path, count)
    with gsd.hoomd.open(path) as file:
        return config, list(file)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_order_and_clusters_agree_with_freud(tmp_path, dimensions):
    word, axes = {2: ("psi6", "xy"), 3: ("q6", "xyz")}[dimensions]
    changes = {
        "model.coordinates": {x: {} for x in axes},
        "model.box": [7.6, 5][dimensions - 2 :][:1] * dimensions,
    }
    # A sum of a particle's own value is that value, times its neighbours.
    sums = {"n": {"sum": 1, "within": 1.3}, "order": {"sum": "local_i", "within": 1.3}}
    changes |= {"model.neighbours": sums, "model.definitions": {"local": f"{word}(1.3)"}}
    changes["model.observables"] = {"a": "order + n + cluster(1.3)"}
    _, frames = frames_of("cooling", changes | {"model.particles": 30}, tmp_path / "a.gsd")
    for frame in frames[1:]:
        query = {"r_max": 1.3, "exclude_ii": True}
        order = freud.order.Hexatic(6) if dimensions == 2 else freud.order.Steinhardt(6)
        theirs = np.nan_to_num(np.abs(order.compute(frame, query).particle_order))
        ours = frame.log["particles/order"] / np.maximum(frame.log["particles/n"], 1)
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
        members = freud.cluster.Cluster().compute(frame, neighbors=query).cluster_idx
        np.testing.assert_array_equal(frame.log["particles/cluster"], np.bincount(members)[members])
    assert 0 < theirs.mean() < 1


def test_a_file_has_species_sizes_headings_images_and_controls(tmp_path):
    config, frames = frames_of("mixture", {"protocol.duration": 3}, tmp_path / "a.gsd", 3)
    first, last = frames[0], frames[-1]
    assert last.particles.types == ["A", "B"]
    assert np.bincount(last.particles.typeid).tolist() == [12, 18]
    assert last.particles.diameter[0] < 0.8 < last.particles.diameter[-1] < 1.3
    assert (last.log["time"], first.log["controls/u"], last.log["controls/u"]) == (3, 2.5, 7)
    assert np.abs(last.particles.position).max() <= 3.25
    w, _, _, z = last.particles.orientation.T
    np.testing.assert_allclose(w * w - z * z, np.cos(last.log["particles/theta"]), atol=1e-5)
    ends = [each.particles.position + 6.5 * each.particles.image for each in (first, last)]
    block = next(ga_mpi.replay(config.replace({"model.trajectories": 2}), "linear", frames=3))
    moved = np.square(ends[1] - ends[0]).sum(axis=1)[:12].mean()
    assert moved == pytest.approx(block["msd_A"][-1, 0], rel=1e-4)


@pytest.mark.parametrize("name", ["mixture", "active_spheres"])
def test_a_run_starts_from_a_file(tmp_path, name):
    path = tmp_path / "start.gsd"
    config, frames = frames_of(name, {}, path)
    frame = frames[-1]
    logged = {key: each for key, each in frame.log.items() if key.startswith("particles/")}
    frame.log = {}  # as another program would write it, with only the orientations
    with gsd.hoomd.open(path, "w") as file:
        file.append(frame)
    config = config.replace({"model.start": str(path), "model.settle": None})
    block = next(ga_mpi.replay(config, "linear", frames=2))
    for variable in config.model.form.system.variables:
        found, right = block[f"particles.{variable}"][0, 3], logged[f"particles/{variable}"]
        np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * right), atol=1e-4)


def test_a_file_that_does_not_fit_is_refused(tmp_path):
    frames_of("mixture", {}, path := tmp_path / "start.gsd")
    for changes, message in [
        ({"model.species.A.count": 11}, "the file has 30 particles, and the model 29"),
        ({"model.species.A.count": 11, "model.species.B.count": 19}, "12 of the type A"),
        ({"model.box": [6.5, 7]}, "the file's box is 6.5 along y"),
        ({"model.start": __file__}, "holds no frame"),
    ]:
        with pytest.raises(ga_mpi.InputError, match=message):
            load_plan(CASES / "mixture.yaml", {"model.start": str(path)} | changes)


def test_the_command_writes_a_runs_trajectory(tmp_path):
    learn("quickstart", tmp_path, TINY | {"model.trajectories": 8, "protocol.duration": 0.1})
    assert main(["replay", str(tmp_path), f"--to={tmp_path}/a.gsd", "--frames=4"]) == 0
    with gsd.hoomd.open(tmp_path / "a.gsd") as file:
        assert (len(file), file[3].particles.N) == (4, 12)
    assert main(["replay", str(tmp_path), f"--to={tmp_path}/a.xyz"]) == 2
