"""A run is never taken for another, and its folder is enough."""

import random
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import QUICK, ROOT, TINY, assert_same_run, files, fill_in, launch, learn

import ga_mpi
from analysis._cli import main as analyse

SOURCE = (ROOT / "examples/moving_trap.py").read_text()
SMALL = TINY | {"protocol.slices": 4, "model.trajectories": 16}
LAB = yaml.safe_load((ROOT / "tests/format_1/experiment/config.yaml").read_text())


@pytest.fixture
def project(tmp_path):
    """A model that takes a factor from a neighbouring file, and a finished run of it."""
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "units.py").write_text("FACTOR = 1\n")
    source = SOURCE.replace('{"work": state["work"]}', '{"work": FACTOR * state["work"]}')
    (folder / "moving_trap.py").write_text(source + "\nfrom units import FACTOR\n")
    shutil.copy(ROOT / "examples/moving_trap.yaml", folder)
    learn(folder / "moving_trap.yaml", folder / "runs/a", SMALL)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def again(project, out="runs/a", **more):
    return learn(project / "moving_trap.yaml", project / out, SMALL | more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new"), [("moving_trap.py", "FACTOR *", "2 * FACTOR *"), ("units.py", "1", "2")]
)
def test_changed_code_is_named_and_a_new_run_uses_it(project, file, old, new):
    before = files(project / "runs/a")
    edit(project / file, old, new)
    for more in ({}, {"search.generations": 5}):
        with pytest.raises(ga_mpi.InputError, match=f"differs in the code of {file}"):
            again(project, **more)
    assert files(project / "runs/a") == before
    first = ga_mpi.open_run(project / "runs/a").history()["objective"][0]
    np.testing.assert_allclose(again(project, "runs/b").history()["objective"][0], 2 * first)
    assert analyse(["report", str(project / "runs/a")]) == 0
    assert f"{file} has changed" in (project / "runs/a/report/index.html").read_text()


def test_comments_docstrings_and_a_script_part_stop_nothing(project):
    edit(project / "moving_trap.py", "A model of your own", "My model")
    edit(project / "moving_trap.py", "# only for feedback", "\n")
    edit(project / "units.py", "1", "(1)  # metres\nif __name__ == '__main__':\n    print(1)")
    assert again(project, **{"search.generations": 5}).generations == 5


NOTEBOOK = """
import sys, ga_mpi
SMALL = {"model": {"kind": "__main__:MovingTrap", "trajectories": 16}}
for factor, generations in ((1, 2), (1, 3), (100, 3)):
    exec(open(sys.argv[1]).read().replace("k / 2", "factor * k / 2"))
    changes = SMALL | {"search.generations": generations, "evaluation.trajectories": 16}
    try:
        print(ga_mpi.learn(ga_mpi.load_config(sys.argv[2], changes), "run").generations)
    except ga_mpi.InputError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_class_of_a_notebook_is_noticed_when_redefined_and_not_needed_to_read(tmp_path):
    example = [ROOT / f"examples/moving_trap.{kind}" for kind in ("py", "yaml")]
    line = [sys.executable, "-c", NOTEBOOK, *example]
    first, second, refusal = subprocess.check_output(line, cwd=tmp_path, text=True).splitlines()
    assert (first, second) == ("2", "3")
    assert "differs in the code of the class MovingTrap" in refusal
    run = ga_mpi.open_run(tmp_path / "run")
    assert run.protocol.values.shape == (40, 1)
    assert len(launch("export", run.path).stdout.splitlines()) == 1000
    assert analyse(["report", str(run.path)]) == 0
    assert "Replays are left out" in (run.path / "report/index.html").read_text()
    with pytest.raises(ga_mpi.InputError, match="no subclass"):
        ga_mpi.learn(run.config, run.path)


@pytest.mark.slow
def test_a_moved_project_reads_replays_and_continues_with_the_same_bits(project):
    whole = again(project, "../whole", **{"search.generations": 5})
    run = ga_mpi.open_run(project.rename(project.with_name("renamed")) / "runs/a")
    assert analyse(["report", str(run.path), "--trajectories", "16"]) == 0
    assert (run.path / "report/series.png").exists()
    ga_mpi.learn(run.config.replace({"search.generations": 5}), run.path)
    assert_same_run(whole.path.parents[2] / "whole", run.path)


def test_a_changed_start_is_named_and_a_lost_one_is_not_needed(tmp_path):
    start = tmp_path / "start.csv"
    start.write_text("alpha\n2\n3\n")
    changes = QUICK | TINY | {"search.start": str(start)}
    learn("passive_trap", tmp_path / "run", changes)
    start.write_text("alpha\n2\n4\n")
    with pytest.raises(ga_mpi.InputError, match=r"the content of search\.start"):
        learn("passive_trap", tmp_path / "run", changes)
    start.unlink()
    assert learn("passive_trap", tmp_path / "run", changes | {"search.generations": 4}).result


def test_a_larger_evaluation_or_sweep_does_only_the_new_work(tmp_path):
    def records():
        return {name: text for name, text in files(tmp_path).items() if "generations" in name}

    learn("passive_trap", tmp_path, QUICK | TINY | {"sweep.seed": [0]})
    before, protocol = records(), (tmp_path / "seed=0/protocol.csv").read_text()
    more = {"sweep.seed": [0, 1], "evaluation.trajectories": 99, "checkpoint_seconds": 1}
    runs = learn("passive_trap", tmp_path, QUICK | TINY | more).runs
    assert [run.result["trajectories"] for run in runs] == [99, 99]
    assert before.items() < records().items()
    assert (tmp_path / "seed=0/protocol.csv").read_text() == protocol
    with pytest.raises(ga_mpi.InputError, match=r"sweep\.seed"):
        learn("passive_trap", tmp_path, QUICK | TINY | more | {"sweep.seed": [1]})


def shuffled(content, chance):
    if not isinstance(content, dict):
        return content
    keys = chance.sample(list(content), len(content))
    return {key: shuffled(content[key], chance) for key in keys}


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 999))
def test_the_order_of_keys_and_a_move_change_no_bit(tmp_path_factory, seed):
    folder, chance = tmp_path_factory.mktemp("keys"), random.Random(seed)
    goal = {"minimize": {"work": 0.3, "r2": 0.7, "work_per_particle": 1.1}}
    goal["subject_to"] = {"r2": 1.5, "work": 3}
    changes = QUICK | TINY | {"objective": goal, "sweep": {"seed": [seed], "model.dt": [0.02]}}
    content = ga_mpi.load_config("abp_engine", changes | {"sweep": None}).to_dict()
    content["sweep"] = changes["sweep"]
    (whole,) = ga_mpi.learn(content, folder / "whole").runs
    learn(shuffled(content, chance), folder / "begun", {"search.generations": 1})
    (parts,) = ga_mpi.learn(shuffled(content, chance), (folder / "begun").rename(folder / "b")).runs
    np.testing.assert_array_equal(whole.protocol.values, parts.protocol.values)
    np.testing.assert_array_equal(whole.history()["violation"], parts.history()["violation"])
    assert whole.result == parts.result


@settings(max_examples=4)
@given(st.integers(0, 999))
@pytest.mark.slow
def test_the_order_of_keys_never_changes_what_a_laboratory_gets(tmp_path_factory, seed):
    chance, handed_out = random.Random(seed), []
    for reorder in (lambda content: content, lambda content: shuffled(content, chance)):
        folder, protocols = tmp_path_factory.mktemp("lab"), {}
        ga_mpi.learn(reorder(LAB | {"seed": seed}), folder)
        while sheet := ga_mpi.ask(folder):
            stored = folder / "config.yaml"
            stored.write_text(
                yaml.dump(reorder(yaml.safe_load(stored.read_text())), sort_keys=False)
            )
            fill_in(sheet, [3, 2, 1, 4])
            ga_mpi.tell(folder)
        for path in folder.glob("*/*-p*.csv"):
            protocols[path.name] = ga_mpi.load_protocol(LAB, path).values.tolist()
        handed_out.append(protocols)
    assert len(handed_out[0]) == 12
    assert handed_out[0] == handed_out[1]


def test_a_config_cannot_change_under_a_round_that_is_being_measured(tmp_path):
    ga_mpi.learn(LAB, tmp_path)
    ga_mpi.ask(tmp_path)
    edit(tmp_path / "config.yaml", "300.0", "400.0")
    with pytest.raises(ga_mpi.InputError, match=r"power\.bounds"):
        ga_mpi.ask(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("mistaken", [0, 1, 2])
def test_the_last_round_can_be_told_again_and_nothing_is_lost(tmp_path, mistaken):
    for name in ("right", "mended"):
        ga_mpi.learn(LAB, tmp_path / name)
        for number in range(3):
            sheet = ga_mpi.ask(tmp_path / name)
            if mend := name == "mended" and number == mistaken:
                fill_in(sheet, [3, 2, 10, -4])
                ga_mpi.tell(tmp_path / name)
                ga_mpi.ask(tmp_path / name)
                before = files(tmp_path / name)
            fill_in(sheet, [3, 2, 1, 4])
            ga_mpi.tell(tmp_path / name, again=mend)
    assert_same_run(tmp_path / "right", tmp_path / "mended")
    kept = files(tmp_path / "mended").values()
    lost = {name.split("/")[-1] for name, content in before.items() if content not in kept}
    assert {name for name in lost if not name.startswith("files-")} <= {
        "results.csv",
        "protocol.csv",
    }


def test_a_key_that_is_left_out_comes_from_the_folder(tmp_path, capsys):
    begun = QUICK | TINY | {"model.diffusion": 0.7, "protocol.controls.alpha.max_rate": 9}
    whole = learn("passive_trap", tmp_path / "whole", begun | {"search.generations": 5})
    learn("passive_trap", tmp_path / "parts", begun)
    later = {"model.method": None, "search.generations": 5, "search.method": "auto"}
    with pytest.raises(ga_mpi.InputError, match="max_rate"):
        learn("passive_trap", tmp_path / "parts", later)
    learn("passive_trap", tmp_path / "parts", later | {"protocol.controls.alpha.max_rate": 9})
    assert_same_run(whole.path, tmp_path / "parts")
    assert "model.diffusion: 0.7" in capsys.readouterr().err
