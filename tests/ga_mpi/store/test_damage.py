"""A folder that has lost a file, or a part of one, gives the same answers or names the damage."""

import shutil

import h5py
import numpy as np
import pytest
from support import DEFAULT_SEARCH, ROOT, files, flags, learn

import ga_mpi
from ga_mpi._commands import main
from ga_mpi._ground import requests
from ga_mpi._store.records import generation_files

SMALL = DEFAULT_SEARCH | {"search.generations": 3, "checkpoint_seconds": 0}
SMALL |= {"evaluation.trajectories": 64}
SWEPT = SMALL | {"sweep.seed": [4, 5], "search.generations": 1}


def stopped(out, monkeypatch):
    def reason():
        return "a test" if len(generation_files(out)) == 2 else None

    with monkeypatch.context() as patch, pytest.raises(ga_mpi.StoppedError):
        patch.setattr(requests, "reason", reason)
        learn("passive_trap", out, SMALL)


def harm(path, how, rng):
    content = bytearray(path.read_bytes())
    place = rng.integers(len(content))
    if how == "remove":
        return path.unlink()
    if how == "flip":
        content[place] ^= 1 << rng.integers(8)
    else:  # at the end of a line, a text is most likely to pass for whole
        del content[content.rfind(b"\n", 0, place) + 1 :]
    return path.write_bytes(content)


def answers(folder, settings, capsys):
    """Each command gets its own copy, since one may mend what the next would meet."""
    own = folder.with_name("own")
    one = own / "seed=4" if "sweep.seed" in settings else own
    commands = [["status", own], ["export", one, "--slices=7"]]
    commands += [["evaluate", one / "config.yaml", "--protocol", one / "protocol.csv"]]
    commands += [["evaluate", "passive_trap", "--protocol", one]]
    commands += [["run", "passive_trap", "--out", own, *flags(settings)]]
    for arguments in commands:
        shutil.rmtree(own, ignore_errors=True)
        shutil.copytree(folder, own)
        main([*map(str, arguments)])
        out, err = capsys.readouterr()
        kept = {*files(own).values()}
        lost = [name for name, content in files(folder).items() if content not in kept]
        yield [line for line in out.splitlines() if "It took" not in line], err, lost


@pytest.mark.slow
@pytest.mark.parametrize("state", ["finished", "stopped", "sweep"])
def test_any_one_file_may_be_removed_cut_or_flipped(tmp_path, monkeypatch, capsys, state):
    sound, harmed = tmp_path / "sound", tmp_path / "harmed"
    settings = SWEPT if state == "sweep" else SMALL
    stopped(sound, monkeypatch) if state == "stopped" else learn("passive_trap", sound, settings)
    capsys.readouterr()
    expected, rng = [*answers(sound, settings, capsys)], np.random.default_rng(0)
    for name in sorted(files(sound)):
        for how in ("remove", "cut", "flip") if "seed=5" not in name else ():
            shutil.rmtree(harmed, ignore_errors=True)
            shutil.copytree(sound, harmed)
            harm(harmed / name, how, rng)
            found = answers(harmed, settings, capsys)
            for (out, err, lost), (right, _, replaced) in zip(found, expected, strict=True):
                is_named = name.rpartition("/")[2] in err or "lacks the generations" in err
                assert out == right or is_named, (name, how, out, err)
                assert {*lost} <= {name, *replaced}, (name, how)


@pytest.mark.parametrize("purged", ["generations-00000001*", "*"])
def test_a_purged_run_names_its_gap_and_keeps_its_result(tmp_path, capsys, purged):
    run = learn("passive_trap", tmp_path, SMALL)
    result, values = run.result, run.protocol.values
    for path in tmp_path.glob(f"records/{purged}"):
        path.unlink()
    before = files(tmp_path)
    capsys.readouterr()
    run.history()
    assert (
        f"lacks the generations {'0 to 2' if purged == '*' else '1 to 1'}"
        in capsys.readouterr().err
    )
    assert learn("passive_trap", tmp_path, SMALL).result == result
    np.testing.assert_array_equal(run.protocol.values, values)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "content"),
    [("result.json", "{}"), ("config.yaml", ""), ("protocol.csv", "t,alpha\n0,2\n")],
)
def test_a_small_file_is_restored(tmp_path, name, content):
    whole = (learn("passive_trap", tmp_path, SMALL).path / name).read_bytes()
    (tmp_path / name).write_text(content)
    ga_mpi.open_run(tmp_path)
    assert (tmp_path / name).read_bytes() == whole
    assert (tmp_path / f"{name}.damaged").read_text() == content


def test_a_changed_dataset_of_one_element_is_noticed(tmp_path, capsys):
    run = learn("passive_trap", tmp_path, SMALL)
    with h5py.File(generation_files(tmp_path)[1], "r+") as file:
        file["generations/best"][0] ^= 1
    assert [*run.history()["generation"]] == [0, 2]
    assert "is damaged" in capsys.readouterr().err


def test_an_older_folder_names_what_it_cannot_restore(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/format_3/network_finished", tmp_path / "network")
    (folder / "policy.json").unlink()
    assert main(["export", str(folder)]) == 2
    assert "policy.json: is missing" in capsys.readouterr().err
    folder = shutil.copytree(ROOT / "tests/format_3/exact_finished", tmp_path / "exact")
    rows = (folder / "protocol.csv").read_text().splitlines(keepends=True)
    (folder / "protocol.csv").write_text("".join(rows[:-2]))
    assert main(["export", str(folder)]) == 2
    assert "protocol.csv: is cut short" in capsys.readouterr().err
    (folder / "result.json").write_text("{}")
    assert main(["run", str(folder / "config.yaml"), "--out", str(folder)]) == 0
    assert main(["export", str(folder)]) == 0
