"""A run that is stopped leaves its best protocol so far."""

import itertools

import pytest
from support import QUICK, learn, score

import ga_mpi
from ga_mpi._ground import requests
from ga_mpi._store import Writer


def stop_after(monkeypatch, method, calls):
    real, count = getattr(Writer, method), itertools.count(1)

    def counted(*arguments):
        real(*arguments)
        if next(count) == calls:
            requests.signal = "SIGUSR1"

    monkeypatch.setattr(Writer, method, counted)


def test_a_stopped_policy_keeps_its_feedback_also_after_a_kill(tmp_path, monkeypatch):
    stop_after(monkeypatch, "add", 4)
    with pytest.raises(ga_mpi.StoppedError):
        learn("abp_feedback", tmp_path, QUICK)
    run = ga_mpi.open_run(tmp_path)
    expected = score(run.config, tmp_path / "policy.json")
    assert expected != score(run.config, tmp_path / "protocol.csv")
    (tmp_path / "policy.json").unlink()  # a kill writes none
    assert score(run.config, tmp_path) == expected


def test_a_stopped_refinement_leaves_its_best(tmp_path, monkeypatch):
    stop_after(monkeypatch, "checkpoint", 3)
    changes = {"search.method": "adaptive", "search.generations": 2, "protocol.slices": 20}
    with pytest.raises(ga_mpi.StoppedError):
        learn("passive_trap", tmp_path, changes)
    for source in (tmp_path, tmp_path / "protocol.csv"):
        assert score("passive_trap", source)["work"][0] == pytest.approx(1.056538, rel=2e-3)
