"""What several test files share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ga_mpi

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests/cases"
BIN = Path(sys.executable).parent
HUNG = 900  # seconds after which a command counts as hung, on a slow and busy machine too
TINY = {"search.population": 8, "search.generations": 3, "evaluation.trajectories": 16}
TINY_CROWD = TINY | {"model.particles": 5, "model.trajectories": 20, "protocol.duration": 0.1}
# Noisy, and a few milliseconds a generation.
QUICK = {
    "model.method": "langevin",
    "model.trajectories": 64,
    "model.dt": 0.01,
    "protocol.slices": 10,
    "search.population": 8,
    "search.patience": 0,
    "search.refine": False,
    "network.units": 2,
}
DEFAULT_SEARCH = {key: value for key, value in QUICK.items() if key != "search.refine"}


def flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def command(*arguments, ranks=1):
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    return [str(each) for each in (*launcher, BIN / "ga-mpi", *arguments)]


def launch(*arguments, ranks=1, **options):
    line = command(*arguments, ranks=ranks)
    return subprocess.run(
        line, capture_output=True, text=True, timeout=HUNG, check=False, **options
    )


def wait_for(condition, seconds=HUNG):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def learn(name, out, settings):
    return ga_mpi.learn(ga_mpi.load_config(name, settings), out)


def protocol_of(config, times, values):
    values = np.array(values, float).reshape(len(times) - 1, -1)
    return ga_mpi.Protocol(config.model.controls, np.array(times, float), values, values[-1])


def score(config, protocol):
    """Each observable as (mean, standard error)."""
    found = ga_mpi.evaluate(config, protocol)["observables"]
    return {name: (each["mean"], each["stderr"]) for name, each in found.items()}


def assert_same_run(first, second):
    assert (first / "protocol.csv").read_bytes() == (second / "protocol.csv").read_bytes()
    assert (first / "result.json").read_bytes() == (second / "result.json").read_bytes()
    one, other = (ga_mpi.open_run(folder).history() for folder in (first, second))
    assert np.ptp(one["objective"]) > 0
    for name in one.keys() - {"seconds"}:
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def fill_in(sheet, values):
    header, *rows = sheet.read_text().splitlines()
    rows = [f"{row.split(',')[0]},{value}" for row, value in zip(rows, values, strict=True)]
    sheet.write_text("\n".join([header, *rows]))


def files(folder):
    """Every file's content, by its path from the folder."""
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}
