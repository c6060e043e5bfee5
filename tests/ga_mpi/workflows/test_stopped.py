"""A run that is stopped leaves its best protocol so far, and goes on with the same bits."""

import itertools

import pytest
from support import CASES, DEFAULT_SEARCH, QUICK, assert_same_run, learn, score

import ga_mpi
from ga_mpi._ground import requests
from ga_mpi._scoring import Scorer
from ga_mpi._store import Writer


def stop_after(monkeypatch, method, calls):
    real, count = getattr(Writer, method), itertools.count(1)

    def counted(*arguments):
        real(*arguments)
        if next(count) == calls:
            requests.signal = "SIGUSR1"

    monkeypatch.setattr(Writer, method, counted)


def test_a_record_holds_the_best_protocol_of_its_own_last_generation(tmp_path, monkeypatch):
    stop_after(monkeypatch, "add", 2)
    monkeypatch.setattr(Writer, "_lap", lambda _: (1.0, True))  # as if each generation were long
    with pytest.raises(ga_mpi.StoppedError):
        learn("passive_trap", tmp_path, DEFAULT_SEARCH)
    run = ga_mpi.open_run(tmp_path)
    before, last = run.history()["best_protocol"]
    assert run.protocol.values == pytest.approx(last)
    assert last != pytest.approx(before)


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


SHORT = {"search.generations": 3, "search.population": 8, "protocol.slices": 10}
SAMPLED = SHORT | {"model.trajectories": 16, "evaluation.trajectories": 600}
KINDS = {
    "particle": (CASES / "stored_config.yaml", SAMPLED),
    "crowd": ("quickstart", SAMPLED | {"model.particles": 5, "protocol.duration": 0.1}),
    "crowd on a budget": (CASES / "coulomb.yaml", {"search.budget": "0.5 core-seconds"}),
    "grid": ("double_well", SHORT | {"evaluation.trajectories": 600}),
    "network": (CASES / "network_stopped.yaml", {"search.generations": 3}),
}


def stop_at_request(patch, number):
    """Returns the kinds of the requests that the scorer gets."""
    answer, seen = Scorer.answer, []

    def stopping(scorer, request):
        if len(seen) == number:
            raise ga_mpi.StoppedError("stopped")
        seen.append((type(request), getattr(request, "purpose", None)))
        return answer(scorer, request)

    patch.setattr(Scorer, "answer", stopping)
    return seen


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_default_search_has_the_same_bits_however_it_is_run(tmp_path, monkeypatch, kind):
    source, changes = KINDS[kind]
    with monkeypatch.context() as patch:
        requests_made = stop_at_request(patch, None)
        whole = learn(source, tmp_path / "whole", changes)
    assert whole.config.to_dict()["search"]["method"] == (
        "strategy" if "budget" in kind else "memetic"
    )
    learn(whole.path / "config.yaml", tmp_path / "stored", {})
    assert_same_run(whole.path, tmp_path / "stored")
    # The first request of each kind begins a stage. The others are spread over the whole run.
    stops = {requests_made.index(each) for each in requests_made}
    stops |= {len(requests_made) * k // 4 - 1 for k in range(1, 5)}
    for number in stops:
        folder = tmp_path / str(number)
        with monkeypatch.context() as patch, pytest.raises(ga_mpi.StoppedError):
            stop_at_request(patch, number)
            learn(source, folder, changes)
        learn(source, folder, changes)
        assert_same_run(whole.path, folder)
