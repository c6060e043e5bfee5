"""Master equations that are stiff, slow, narrow or long."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm, null_space
from support import CASES, learn, protocol_of, score

import ga_mpi
from ga_mpi._search.memetic import descent
from ga_mpi._workflows import evaluation
from sims._equations.master import pieces, walk


def level_work(protocol, before, final, rate=1000):
    """A level e that flips at this rate, in closed form. A cycle's `before` is its last row."""
    temperatures = dict(zip(protocol.controls, protocol.values.T, strict=True)).get("T", 1)
    levels = protocol.values[:, protocol.controls.index("e")]
    targets = 1 / (1 + np.exp(levels / temperatures))
    up = 1 / (1 + np.exp(before))
    for _ in range(1 if final is not None else 2):
        work, last = 0, before
        for level, target, time in zip(levels, targets, np.diff(protocol.times), strict=True):
            work += (level - last) * up
            up, last = target + (up - target) * np.exp(-rate * time), level
    return work + (final - last) * up if final is not None else work


@pytest.mark.slow
def test_a_search_does_not_beat_the_second_law_with_quick_flips(tmp_path):
    run = learn(CASES / "quick_level.yaml", tmp_path, {})
    work = level_work(run.protocol, 0, 10)
    assert np.log(2 / (1 + np.exp(-10))) < work < 0.7095
    assert run.result["objective"]["mean"] == pytest.approx(work, rel=1e-3)
    assert run.result["stages"][-1]["objective"] == pytest.approx(work, rel=1e-3)
    assert not run.result["warnings"]


@pytest.mark.slow
def test_a_quick_engine_delivers_what_its_search_believes(tmp_path):
    run = learn(CASES / "quick_engine.yaml", tmp_path, {"search.generations": 4})
    work = level_work(run.protocol, run.protocol.values[-1, run.protocol.controls.index("e")], None)
    assert work < -2
    assert run.result["objective"]["mean"] == pytest.approx(work, rel=2e-3)
    assert run.result["stages"][-1]["objective"] == pytest.approx(work, rel=5e-3)


def test_a_search_that_its_grid_misleads_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(evaluation, "_BELIEVED", 1e-7)
    changes = {"search.generations": 1, "protocol.slices": 10, "model.parameters.k": 30}
    result = learn(CASES / "quick_level.yaml", tmp_path, changes).result
    assert "the search's grid gave its protocol" in result["warnings"][0]


@pytest.mark.parametrize("rate", [3, 300, 3e4, 3e7])
def test_flips_of_any_speed_follow_their_jumps(rate):
    config = ga_mpi.load_config(CASES / "quick_level.yaml", {"model.parameters.k": rate})
    protocol = protocol_of(config, np.linspace(0, 1, 101), np.resize([20, 0, 7], 100))
    assert score(config, protocol)["work"][0] == pytest.approx(
        level_work(protocol, 0, 10, rate), rel=1e-3
    )


def test_a_density_stays_positive_behind_a_steep_front():
    changes = {"protocol.controls.tilt.bounds": [-30, 30], "protocol.duration": 40}
    config = ga_mpi.load_config("double_well", changes)
    protocol = protocol_of(config, [0, 0.02, 0.03, 0.1], [30, -30, 30])
    (frames,) = ga_mpi.replay(config, protocol, frames=11)
    assert frames["density"].min() >= 0


@pytest.mark.parametrize("height", [32, 60])
def test_a_cycle_over_a_barrier_closes_on_the_right_shares(height):
    """In each well it follows the tilt quickly, so Kramers's rates, averaged, balance."""
    potential = f"{height} * (x^2 - 1)^2 - tilt * x"
    config = ga_mpi.load_config(CASES / "barrier_cycle.yaml", {"model.potential": potential})
    x = np.linspace(-2, 2, 40_000)
    escapes = 0
    for tilt in (0.5, 1.5):
        energy = height * (x**2 - 1) ** 2 - tilt * x
        wells = np.array([np.exp(-energy[side]).sum() for side in (x < 0, x > 0)])
        escapes += 1 / wells / np.exp(energy[np.abs(x) < 0.8]).sum()
    found = score(config, CASES / "barrier_cycle.csv")["right"][0]
    assert found == pytest.approx(escapes[0] / escapes.sum(), abs=2e-3)


def test_a_cycle_of_six_cold_spins_closes_on_the_right_shares():
    spins = [f"s{k}" for k in range(6)]
    total = " + ".join(spins)
    rates = {
        s: {"flip_rate": f"1 / (1 + exp(2 * {s} * (3 * (m - {s}) / 6 + h) / 0.5))"} for s in spins
    }
    model = {"kind": "equations", "definitions": {"m": total}, "processes": rates}
    model |= {"potential": "-3 * m^2 / 12 - h * m", "observables": {"up": "m > 0"}}
    protocol = {"periodic": True, "duration": 2, "controls": {"h": {"bounds": [0, 0.2]}}}
    config = ga_mpi.load_config(
        {"model": model, "protocol": protocol, "objective": {"maximize": "up"}}
    )
    ups = np.arange(7)
    period = np.eye(7)
    for field in (0.03, 0.15):
        rise = (6 - ups) / (1 + np.exp(-4 * ((2 * ups - 5) / 2 + field)))
        fall = ups / (1 + np.exp(4 * ((2 * ups - 7) / 2 + field)))
        period = expm(np.diag(rise[:-1], -1) + np.diag(fall[1:], 1) - np.diag(rise + fall)) @ period
    p = null_space(period - np.eye(7), rcond=1e-13)[:, 0]
    found = score(config, protocol_of(config, [0, 1, 2], [0.03, 0.15]))["up"][0]
    assert found == pytest.approx(p[4:].sum() / p.sum(), abs=1e-3)


def test_a_barrier_that_all_grids_step_over_is_a_warning():
    (warning,) = ga_mpi.evaluate(CASES / "narrow_barrier.yaml", "linear")["warnings"]
    assert "narrow feature near x = 0.29" in warning


def test_a_less_narrow_barrier_gets_a_finer_grid():
    """Nothing crosses it, so the start's Gaussian tail beyond 2.3 stays."""
    potential = "(x - c)^2 / 2 + 16 * exp(-((x - 0.3) / 0.015)^2)"
    config = ga_mpi.load_config(CASES / "narrow_barrier.yaml", {"model.potential": potential})
    report = ga_mpi.evaluate(config, protocol_of(config, [0, 3], [2]))
    assert report["observables"]["right"]["mean"] == pytest.approx(0.0105, abs=0.001)


@pytest.mark.slow
def test_memory_does_not_grow_with_a_protocols_rows():
    config, peaks = ga_mpi.load_config("double_well"), []
    for rows in (1000, 1000, 5000):
        protocol = protocol_of(config, np.linspace(0, 2, rows + 1), np.linspace(-1, 1, rows))
        tracemalloc.start()
        score(config, protocol)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize("periodic", [False, True])
def test_a_walk_in_windows_gives_what_one_window_gives(monkeypatch, periodic):
    observed = {"moved": "(x - at(x, 0.7))^2", "early": "at(heat, 0.9)", "stay": "integral(x > 0)"}
    changes = {"model.observables": observed, "objective": {"minimize": "variance(work)"}}
    if periodic:
        changes |= {"protocol.periodic": True, "protocol.controls.tilt": {"bounds": [-2, 2]}}
    config = ga_mpi.load_config("double_well", changes)
    protocol = protocol_of(config, np.linspace(0, 2, 10), 2 * np.sin(np.arange(9)))
    whole = score(config, protocol)
    monkeypatch.setattr(pieces, "_MOST_ENTRIES", 3e4)
    for name, (mean, _) in score(ga_mpi.load_config("double_well", changes), protocol).items():
        assert mean == pytest.approx(whole[name][0], rel=1e-7), name


def test_a_replay_solves_each_step_once(monkeypatch):
    steps, forward = [], walk.forward
    monkeypatch.setattr(walk, "forward", lambda c, p: steps.append(c.steps.sum()) or forward(c, p))
    config = ga_mpi.load_config("double_well")
    (frames,) = ga_mpi.replay(config, protocol_of(config, [0, 2], [0.5]), frames=201)
    assert sum(steps) == 4 * 200
    assert frames["work"][-1, 0] == pytest.approx(
        score(config, protocol_of(config, [0, 2], [0.5]))["work"][0], rel=0.01
    )


def test_many_slices_with_a_rate_limit_descend_on_few_knots(tmp_path, monkeypatch):
    sizes, minimize = [], descent.Descent._minimize
    monkeypatch.setattr(
        descent.Descent,
        "_minimize",
        lambda self, *a: sizes.append(len(self._x)) or minimize(self, *a),
    )
    changes = {"protocol.controls.alpha.max_rate": 8, "search.generations": 2, "search.families": 1}
    few, many = (
        learn("passive_trap", tmp_path / str(n), changes | {"protocol.slices": n})
        for n in (100, 1000)
    )
    assert max(sizes) == 200
    assert many.result["feasible"]
    assert np.abs(np.diff(many.protocol.values[:, 0])).max() < 8.001 * many.protocol.duration / 1000
    assert many.result["objective"]["mean"] == pytest.approx(
        few.result["objective"]["mean"], rel=1e-3
    )
