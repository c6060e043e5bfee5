"""Where a run's time goes, and its signs of life."""

import json
import re
import subprocess
import time
from itertools import pairwise

import pytest
from support import ROOT, command, flags, launch

from ga_mpi._ground import Activity, clock, progress
from ga_mpi._workflows.costs import Cost, sweep_forecast

SLEEPY = """
import os, time
_advance = MovingTrap.advance
def advance(self, state, *others):
    time.sleep({seconds} * (os.environ.get("PMI_RANK", "0") == "0"))
    _advance(self, state, *others)
MovingTrap.advance = advance
"""


def sleepy_config(folder, seconds):
    """Only rank 0 is slow."""
    model = (ROOT / "examples/moving_trap.py").read_text()
    (folder / "moving_trap.py").write_text(model + SLEEPY.format(seconds=seconds))
    (folder / "trap.yaml").write_text((ROOT / "examples/moving_trap.yaml").read_text())
    return folder / "trap.yaml"


@pytest.mark.slow
def test_a_run_says_where_its_time_went(tmp_path):
    small = {"search.method": "plain", "search.generations": 20, "search.population": 4}
    small |= {"model.trajectories": 8, "model.dt": 0.05, "evaluation.trajectories": 64}
    began = time.monotonic()
    done = launch("run", sleepy_config(tmp_path, 0.1), *flags(small), ranks=2, cwd=tmp_path)
    took = time.monotonic() - began
    assert re.search(r"on 2 ranks: compiling .*checks .*waiting .*rank 0 alone", done.stdout)
    (entry,) = json.loads((tmp_path / "runs/trap/timing.json").read_text())
    seconds = entry["seconds"]
    assert min(seconds.values()) > 0
    assert sum(seconds.values()) < took
    assert seconds["waiting"] == pytest.approx(seconds["simulating"], rel=0.5)
    assert seconds["waiting"] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["check"], ["evaluate", "--protocol=linear"]])
def test_a_slow_command_shows_progress(tmp_path, arguments):
    line = command(arguments[0], sleepy_config(tmp_path, 30), *arguments[1:])
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        lines = [process.stderr.readline() for _ in range(2)]
        process.kill()
    times = [float(re.fullmatch(r"\.\.\. \w.* \((.*) s so far\)\n", each)[1]) for each in lines]
    assert all(before + 1.9 < after < 30 for before, after in pairwise([0, *times]))


def test_a_sweep_is_foretold_by_its_work_or_by_its_longest_run():
    short, serial = Cost(1, 12, units=64), Cost(1, 36, units=1)
    assert sweep_forecast([short] * 9, cores=4, start_up=3).startswith("about 30 s on 4 cores")
    assert sweep_forecast([short, serial], cores=4, start_up=3).startswith("about 39 s on 4 cores")


@pytest.mark.slow
def test_the_lines_of_a_long_generation_show_that_time_passes(capsys):
    lines, deadline = [], time.monotonic() + 60
    with clock.doing(Activity.SIMULATING), progress("run", 0, 3, alone=True) as note:
        note(1, "work 2")
        while len(lines) < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
            lines += capsys.readouterr().err.splitlines()
    assert all(line.startswith("run: generation 1/3, work 2") for line in lines)
    assert lines[0] != lines[1]
