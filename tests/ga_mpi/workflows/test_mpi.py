"""Real ranks, real signals."""

import contextlib
import csv
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import (
    BIN,
    DEFAULT_SEARCH,
    HUNG,
    QUICK,
    ROOT,
    TINY,
    TINY_CROWD,
    assert_same_run,
    command,
    flags,
    launch,
    learn,
    wait_for,
)

import ga_mpi
from ga_mpi._workflows.costs import Cost
from ga_mpi._workflows.sweep import deal_out

KILLS = int(os.environ.get("GA_MPI_TEST_KILLS", 4))


@pytest.mark.parametrize(
    ("name", "settings", "counts"),
    [
        ("quickstart", TINY_CROWD, (2, 3, 4)),
        ("abp_sst", TINY | {"model.method": "langevin", "model.trajectories": 2100}, (3,)),
        ("aoup_sst", TINY | {"protocol.slices": 4, "search.families": 1}, (2,)),
        (ROOT / "examples/moving_trap_feedback.yaml", TINY, (3,)),
        ("demon_erasure", TINY | {"model.trajectories": 2100, "search.generations": 2}, (3,)),
        (ROOT / "examples/moving_trap.yaml", TINY | {"search.method": "surrogate"}, (2,)),
        ("nestbench_erasure", TINY | {"model.trajectories": 2100, "search.generations": 1}, (2,)),
        ("mb_cycle", TINY_CROWD | {"protocol.settle": 0.2, "search.generations": 1}, (2,)),
        ("abp_engine", QUICK | TINY | {"protocol.duration": [0.3, 2], "search.refine": True}, (3,)),
        ("soft_crowd", TINY_CROWD | {"model.settle": 0.2, "search.generations": 1}, (3,)),
    ],
)
@pytest.mark.slow
def test_any_number_of_ranks_gives_the_same_bits(tmp_path, name, settings, counts):
    learn(name, tmp_path / "1", settings)
    for ranks in counts:
        done = launch("run", name, "--out", tmp_path / str(ranks), *flags(settings), ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert f"on {ranks} ranks" in done.stderr
        assert done.stdout.count("Finished") == 1
        assert_same_run(tmp_path / "1", tmp_path / str(ranks))


@pytest.mark.parametrize("mistake", ["--set=model.particels=3", "--no-such-flag"])
@pytest.mark.slow
def test_bad_input_is_reported_once(tmp_path, mistake):
    done = launch("run", "quickstart", mistake, ranks=3, cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["0", "2", "012"])
def test_an_exception_on_any_rank_ends_the_job_with_one_message(tmp_path, failing):
    source = (ROOT / "examples/moving_trap.py").read_text()
    fault = f"""\
        import os
        if len(durations) > 2 and os.environ["PMI_RANK"] in "{failing}":
            raise OSError("the laser broke")
"""
    (tmp_path / "faulty.py").write_text(source.replace("        k, x =", f"{fault}        k, x ="))
    settings = {"model.kind": f"{tmp_path}/faulty.py:MovingTrap"}
    done = launch(
        "run", ROOT / "examples/moving_trap.yaml", *flags(settings), ranks=3, cwd=tmp_path
    )
    assert done.returncode != 0
    assert done.stderr.count("the laser broke") == 1
    assert "faulty.py, line" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_mismatched_launcher_is_caught_but_a_batch_shell_is_not(tmp_path):
    arguments = "run", "passive_trap", *flags(QUICK | TINY)
    step = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    done = launch(*arguments, cwd=tmp_path, env=step)
    assert done.returncode == 2
    assert "--mpi=pmi2" in done.stderr
    assert not list(tmp_path.iterdir())
    for harmless in (os.environ | {"SLURM_NTASKS": "4"}, step | {"GA_MPI_SERIAL": "1"}):
        assert launch(*arguments, cwd=tmp_path, env=harmless).returncode == 0


def test_the_reason_why_mpi4py_fails_is_given(tmp_path):
    for launcher in ({"PMI_SIZE": "2", "PMI_RANK": "0"}, {"PMIX_RANK": "0"}):
        env = os.environ | launcher | {"MPI4PY_LIBMPI": "libabsent.so"}
        done = launch("run", "passive_trap", cwd=tmp_path, env=env)
        assert done.returncode == 2
        assert "libabsent.so" in done.stderr


@pytest.mark.slow
def test_a_launcher_that_gives_a_port_and_no_size_makes_one_run(tmp_path):
    line = command("run", "passive_trap", *flags(QUICK | TINY), ranks=2)
    line.insert(1, "-pmi-port")
    done = subprocess.run(
        line, cwd=tmp_path, capture_output=True, text=True, timeout=HUNG, check=True
    )
    assert "on 2 ranks" in done.stderr


def test_a_rank_that_only_waits_leaves_its_core():
    code = """if True:
        import time
        from ga_mpi._ground import world
        team = world()
        began = time.process_time()
        team.lead(lambda: time.sleep(2))
        assert time.process_time() - began < 0.05 * 2
    """
    subprocess.run(
        [BIN / "mpirun", "-n", "2", BIN / "python", "-c", code], timeout=HUNG, check=True
    )


def ranks_of(process):
    """The processes without children below one that a test has started."""
    children = [
        int(pid)
        for path in Path(f"/proc/{process}/task").glob("*/children")
        for pid in path.read_text().split()
    ]
    return [rank for child in children for rank in ranks_of(child)] or [process]


@contextlib.contextmanager
def running(folder, settings, ranks):
    """A run that has got past its start."""
    line = command("run", "passive_trap", "--out", folder, *flags(settings), ranks=ranks)
    with subprocess.Popen(
        line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any("Expect" in line for line in process.stderr)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGTERM, 1), (signal.SIGINT, 1)]
)
@pytest.mark.slow
def test_a_signal_stops_cleanly(tmp_path, number, ranks):
    with running(tmp_path, DEFAULT_SEARCH | {"search.generations": 10**6}, ranks) as process:
        wait_for(lambda: ga_mpi.open_run(tmp_path).generations)
        assert "running" in launch("status", tmp_path).stdout
        process.send_signal(number)
        assert process.wait(60) == 75
        assert (
            f"stopped by {number.name} after generation {ga_mpi.open_run(tmp_path).generations};"
            in process.stderr.read()
        )
    assert not (tmp_path / ".lock").exists()
    assert (tmp_path / "protocol.csv").exists()


def test_signals_are_taken_back_from_an_mpi_library_that_claims_them():
    """As MPICH's ch3 does while it starts."""
    code = """if True:
        import os, signal, sys
        from ga_mpi._ground import requests, world
        claim = lambda event, what: event == "import" and what[0] == "mpi4py.MPI" and (
            signal.signal(signal.SIGUSR1, signal.SIG_DFL))
        sys.addaudithook(claim)
        with requests.listen():
            world()
            os.kill(os.getpid(), signal.SIGUSR1)
            assert requests.reason() == "SIGUSR1" """
    subprocess.run([BIN / "mpirun", "-n", "2", sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_the_time_limit_stops_cleanly(tmp_path):
    with pytest.raises(ga_mpi.StoppedError, match="time limit"):
        ga_mpi.learn(
            ga_mpi.load_config("passive_trap", DEFAULT_SEARCH | {"search.generations": 10**6}),
            tmp_path,
            max_time="1s",
        )
    assert "stopped, can continue" in launch("status", tmp_path).stdout


def wait_for_new_record(folder):
    before = ga_mpi.open_run(folder).generations
    wait_for(lambda: ga_mpi.open_run(folder).generations > before)


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the ranks in /proc")
@pytest.mark.slow
def test_kills_at_random_moments_change_nothing(tmp_path):
    chance, ranks = random.Random(1), 1
    settings = DEFAULT_SEARCH | {"search.generations": 10**6, "checkpoint_seconds": 0.02}
    for kill in range(KILLS):
        ranks = chance.choice([n for n in (1, 2, 3) if n != ranks])
        with running(tmp_path / "killed", settings, ranks) as process:
            if kill % 2:  # on a busy machine, the other kills may all come before any record
                wait_for_new_record(tmp_path / "killed")
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(chance.uniform(0, 0.4))
            os.kill(chance.choice(ranks_of(process.pid)), signal.SIGKILL)
            assert process.wait(60) != 0
    # How far the kills let it come depends on the machine, so the end is set only now.
    reached, stored = (
        ga_mpi.open_run(tmp_path / "killed").generations,
        tmp_path / "killed/config.yaml",
    )
    assert reached > 0
    stored.write_text(stored.read_text().replace("1000000", str(reached + 5)))
    for folder in ("killed", "whole"):
        learn("passive_trap", tmp_path / folder, settings | {"search.generations": reached + 5})
    assert_same_run(tmp_path / "whole", tmp_path / "killed")


@pytest.mark.slow
def test_a_sweep_on_teams_equals_its_single_runs(tmp_path):
    settings = QUICK | TINY | {"sweep.protocol.duration": [0.5, 1], "sweep.seed": [0, 1]}
    done = launch("run", "passive_trap", "--out", tmp_path / "sweep", *flags(settings), ranks=5)
    assert "4 of 4 runs finished" in done.stdout, done.stderr
    sweep = learn("passive_trap", tmp_path / "sweep", settings | {"search.generations": 5})
    single = learn(
        "passive_trap", tmp_path / "one", QUICK | TINY | {"seed": 1, "search.generations": 5}
    )
    assert_same_run(single.path, sweep.path / "protocol.duration=1,seed=1")
    _, row = csv.DictReader((sweep.path / "summary.csv").read_text().splitlines())
    a, b = (run.result["objective"]["mean"] for run in sweep.runs[2:])
    assert [
        float(row[key]) for key in ("protocol.duration", "finished", "work_mean", "work_std")
    ] == pytest.approx([1, 2, (a + b) / 2, abs(a - b) / 2**0.5])


def test_large_runs_get_all_ranks_and_small_ones_are_balanced():
    costs = [Cost(80, 16000, 6250), *(Cost(0.01, total, 96) for total in (1, 5, 2, 2))]
    assert deal_out(costs, 2) == ([0], [[2], [3, 4, 1]])
    assert deal_out(costs, 256) == ([0], [[2], [3], [4], [1]])
