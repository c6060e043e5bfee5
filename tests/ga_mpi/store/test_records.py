"""Continuing a run, and what its records survive."""

import errno
import json
import os
import shutil
import socket
import threading

import h5py
import numpy as np
import pytest
from support import DEFAULT_SEARCH, QUICK, ROOT, assert_same_run, files, learn

import ga_mpi
from ga_mpi._store import lock as _lock
from ga_mpi._store.records import generation_files

EACH = QUICK | {"checkpoint_seconds": 0, "search.refine": False}


def quick(out, generations, settings=EACH):
    return learn("passive_trap", out, settings | {"search.generations": generations})


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("passive_trap", QUICK | {"search.method": "plain"}),
        ("passive_trap", {"protocol.slices": 8}),
        ("abp_feedback", QUICK),
        (
            "quickstart",
            {
                "model.particles": 3,
                "model.trajectories": 8,
                "search.population": 6,
                "evaluation.trajectories": 8,
            },
        ),
    ],
)
@pytest.mark.slow
def test_an_extended_run_equals_a_longer_one(tmp_path, capsys, name, settings):
    for folder, generations in (("whole", 6), ("parts", 2), ("parts", 6)):
        learn(name, tmp_path / folder, settings | {"search.generations": generations})
    assert "continuing from generation 2" in capsys.readouterr().err
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_an_interrupted_refinement_goes_on_where_it_was(tmp_path):
    settings = {"protocol.slices": 8, "search.generations": 3, "checkpoint_seconds": 0}
    settings |= {"search.method": "adaptive"}
    learn("aoup_sst", tmp_path / "whole", settings)
    shutil.copytree(tmp_path / "whole", tmp_path / "cut")
    first, *later = sorted(tmp_path.glob("cut/records/memetic-*"))
    assert first.exists() and later
    for path in [tmp_path / "cut/result.json", *later, *tmp_path.glob("cut/records/[ef]*")]:
        path.unlink()
    learn("aoup_sst", tmp_path / "cut", settings)
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


def test_a_finished_run_is_left_alone_and_another_config_is_refused(tmp_path):
    quick(tmp_path, 3)
    before = files(tmp_path)
    ga_mpi.learn(tmp_path / "config.yaml", tmp_path)
    with pytest.raises(ga_mpi.InputError, match=r"model.dt \(0.01 there, 0.02 here\), seed"):
        quick(tmp_path, 5, EACH | {"seed": 1, "model.dt": 0.02})
    with pytest.raises(ga_mpi.InputError, match=r"search.generations \(3 there"):
        quick(tmp_path, 2)
    assert files(tmp_path) == before


def test_plain_h5py_reads_a_record(tmp_path):
    quick(tmp_path, 2)
    with h5py.File(generation_files(tmp_path)[1]) as file:
        assert file.attrs["format_version"] == 4
        assert file["versions"].attrs["numpy"] == np.__version__
        record = file["generations"]
        assert record["parent"].shape == record["observables/heat"].shape == (1, 8)
        assert record["best_protocol"].shape == (1, 10, 1)
        assert record["best"][0] == record["objective"][0].argmin()


def test_a_truncated_record_is_set_aside_and_repeated(tmp_path, capsys):
    quick(tmp_path / "whole", 6)
    run = quick(tmp_path / "cut", 4)
    newest = generation_files(run.path)[-1]
    newest.write_bytes(newest.read_bytes()[:3000])
    assert len(run.history()["generation"]) == 3
    quick(run.path, 6)
    assert "damaged or cut short; it is kept as" in capsys.readouterr().err
    assert_same_run(tmp_path / "whole", run.path)


def test_a_failed_write_loses_no_earlier_generation(tmp_path, monkeypatch):
    quick(tmp_path / "whole", 6)
    sync = os.fsync

    def full_disk(descriptor):
        if len(generation_files(tmp_path / "full")) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(ga_mpi.RunError, match="No space left"):
            quick(tmp_path / "full", 6)
    assert len(list(tmp_path.glob("full/records/*"))) == 3
    assert_same_run(tmp_path / "whole", quick(tmp_path / "full", 6).path)


def test_an_unwritable_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ga_mpi.InputError, match="cannot be written"):
        quick(tmp_path / "file/run", 2)


@pytest.mark.slow
def test_reading_during_a_run_disturbs_neither_side(tmp_path):
    quick(tmp_path / "whole", 60)
    run, lengths = quick(tmp_path / "read", 1), set()
    writer = threading.Thread(target=quick, args=(run.path, 60))
    writer.start()
    while writer.is_alive():
        generations = run.history()["generation"]
        np.testing.assert_array_equal(generations, np.arange(len(generations)))
        lengths.add(len(generations))
    assert len(lengths) > 2
    assert_same_run(tmp_path / "whole", run.path)


@pytest.mark.slow
def test_quick_generations_share_files_and_the_state_does_not_grow(tmp_path):
    quick(tmp_path, 1000, QUICK | {"protocol.slices": 2, "model.dt": 0.5})
    first, *_, last = paths = generation_files(tmp_path)
    assert len(paths) < 20
    with h5py.File(first) as early, h5py.File(last) as late:
        assert [each.shape for each in early["state"].values()] == [
            each.shape for each in late["state"].values()
        ]


def test_a_folder_in_use_is_refused_and_unchanged(tmp_path):
    quick(tmp_path, 2)
    before = files(tmp_path)
    with _lock.Lock(tmp_path), pytest.raises(ga_mpi.InputError, match="is in use by process"):
        quick(tmp_path, 4)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("owner", "silence"),
    [
        ({"host": socket.gethostname(), "pid": 2**22 + 1}, 1e9),
        ({"host": "another-node", "pid": 1, "job": "77", "restarts": 0}, 1e9),
        ({"host": "another-node", "pid": 1, "job": "76", "restarts": 0}, 0.5),
    ],
)
def test_a_stale_lock_does_not_block(tmp_path, monkeypatch, owner, silence):
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setattr(_lock, "_SILENCE", silence)
    (tmp_path / ".lock").write_text(json.dumps(owner))
    assert quick(tmp_path, 2).result


def test_a_writer_that_lost_its_lock_stops(tmp_path):
    with _lock.Lock(tmp_path) as lock:
        (tmp_path / ".lock").write_text('{"token": "of another run"}')
        with pytest.raises(ga_mpi.RunError, match="taken this folder over"):
            lock.require()
    assert (tmp_path / ".lock").exists()


def test_a_newer_format_gets_a_clear_message(tmp_path):
    run = quick(tmp_path, 2)
    with h5py.File(generation_files(tmp_path)[-1], "r+") as file:
        file.attrs["format_version"] = 5
    for attempt in (run.history, lambda: quick(tmp_path, 3)):
        with pytest.raises(ga_mpi.InputError, match=r"format version 5.*upgrade"):
            attempt()


def test_an_edit_of_the_stored_config_is_noticed(tmp_path):
    quick(tmp_path, 2)
    stored = tmp_path / "config.yaml"
    stored.write_text("# mine\n" + stored.read_text().replace("generations: 2", "generations: 3"))
    assert ga_mpi.learn(stored, tmp_path).generations == 3
    assert stored.read_text().startswith("# mine")
    stored.write_text(stored.read_text().replace("seed: 0", "seed: 1"))
    with pytest.raises(ga_mpi.InputError, match=r"seed \(0 there, 1 here\)"):
        ga_mpi.learn(stored, tmp_path)


def test_the_page_lists_every_file_and_dataset(tmp_path):
    page = (ROOT / "docs/records.md").read_text()
    run = learn("passive_trap", tmp_path, DEFAULT_SEARCH | {"search.generations": 2})
    names = [name.split("-")[0].removesuffix("_end") for name in files(tmp_path)]
    names = [name.removeprefix("records/") for name in names]
    names += [f"`{name.split('/')[0]}" for name in (*run.history(), *run.result)]
    assert [name for name in names if name not in page] == []
