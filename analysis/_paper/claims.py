"""The paper's quantitative claims against what has been measured here."""

from collections.abc import Iterator

import numpy as np

from analysis._paper.heat import EXPONENTS, power_law_heats
from analysis._paper.single import analytic
from analysis._paper.study import Study, outcome
from ga_mpi import Protocol
from ga_mpi._for_analysis import format_estimate
from sims import heat_q1, heat_q2

Claim = tuple[str, str, bool]  # the paper's words, our value, and whether they agree


def _near(ours: float, theirs: float, tolerance: float = 0.1) -> bool:
    return abs(ours - theirs) <= tolerance * abs(theirs)


def _linear_settles_at(study: Study) -> float:
    """The time that the ramp needs. Its slices are finer than the baseline's, whose last step would
    add 1% to so long a time."""
    config = study.run("heat_fastest").config
    durations = np.arange(40, 71, 2.0)
    edges = np.arange(20_001) / 20_000
    misses = []
    first, last = config.setting.initial, config.setting.final
    values = first + (edges[1:, None] + edges[:-1, None]) / 2 * (last - first)
    for duration in durations:
        ramp = Protocol(config.model.controls, duration * edges, values, last)
        misses.append(
            study.score(config.replace({"protocol.duration": duration}), ramp, "delta")[0]
        )
    return float(np.interp(1e3, 1 / np.array(misses), durations))


def _heat_claims(study: Study) -> Iterator[Claim]:
    passive = study.run("passive")
    ours = outcome(passive, "work")[0]
    exact = study.score(passive.config, "schmiedl_seifert", "work")[0]
    text = f"W = {ours:.5f}; theory {exact:.5f}"
    yield "The passive optimum is found", text, _near(ours, exact, 1e-3)
    heats = {t: outcome(run, "heat")[0] for t, run in study.sweep("heat").items()}
    q1 = heat_q1(0.5, 1)
    q2 = heat_q2(50, 1, 5)
    yield (
        "Least heat is Q₁ at short durations",
        f"{heats[0.5]:.4f} at 0.5; Q₁ = {q1:.4f}",
        _near(heats[0.5], q1, 0.01),
    )
    yield (
        "Least heat is Q₂ at long durations",
        f"{heats[50]:.2f} at 50; Q₂ = {q2:.2f}",
        _near(heats[50], q2, 0.01),
    )
    heats = {t: outcome(run, "heat")[0] for t, run in study.sweep("heat_sst").items()}
    best = min(heats, key=heats.__getitem__)
    text = (
        f"Q = {heats[best]:.4f} at {best:g} ({heats[1.65]:.4f} at 1.65, {heats[1.85]:.4f} at 1.85)"
    )
    yield "State to state, heat is least at duration 1.74", text, _near(best, 1.74, 0.03)
    shortest = study.run("heat_fastest").protocol.duration
    yield (
        "No transformation is found below about 1.3",
        f"found from {shortest:.4f}",
        _near(shortest, 1.3),
    )
    settles = _linear_settles_at(study)
    yield "The linear protocol needs about 60", f"{settles:.2f}", _near(settles, 60)
    ours = outcome(study.sweep("low_activity")[5], "heat")[0]
    q1 = heat_q1(5, 1, active_diffusion=0.01)
    text = f"{ours:.6f}; Q₁ = {q1:.6f}"
    yield "At D₁ = 0.01 and duration 5, least heat is Q₁", text, _near(ours, q1, 0.01)
    power = dict(zip(EXPONENTS, power_law_heats(study), strict=True))
    lowest = min(EXPONENTS[:6], key=power.__getitem__)
    yield (
        "The power law has a local minimum at k ≈ 2",
        f"{power[lowest]:.4f} at k = {lowest:g}",
        lowest == 2,
    )
    text = f"{power[1000]:.4f} at 10³ and {power[10000]:.4f} at 10⁴, from {power[1]:.4f} at 1"
    yield "From k ≈ 10³ its heat is similar to Q₁", text, power[1000] - q1 < 0.1 * (power[1] - q1)


def _single_claims(study: Study) -> Iterator[Claim]:
    config, protocol = analytic()
    yield (
        "The analytic protocol takes 0.44",
        f"{protocol.duration:.4f}",
        _near(protocol.duration, 0.44, 0.02),
    )
    fastest = study.run("fastest").protocol.duration
    text = f"{fastest:.4f} at total variation 0.01: {protocol.duration / fastest:.2f} times"
    yield "A learned one is about three times as fast", text, _near(protocol.duration / fastest, 3)
    ours = outcome(study.run("work"), "work")[0]
    theirs = study.score(config, protocol, "work")[0]
    yield (
        "At 0.44 it extracts work; the analytic one costs work",
        f"W = {ours:.3f} against {theirs:+.3f}",
        ours < 0 < theirs,
    )


def _crowd_claims(study: Study) -> Iterator[Claim]:
    work = {n: outcome(run, "work_per_particle") for n, run in study.by_particles().items()}
    text = "; ".join(f"{format_estimate(*work[n])} (N = {n})" for n in (1, 12, 25, 40))
    yield "Work is extracted at every N", f"W/N = {text}", max(work.values())[0] < 0
    dip = max(work, key=work.__getitem__)
    yield (
        "The extracted work per particle is least at N = 12",
        f"{format_estimate(*work[dip])} at N = {dip}",
        dip == 12,
    )
    beyond = [n for n in work if n >= dip]
    crossing = np.interp(-work[1][0], [-work[n][0] for n in beyond], beyond)
    slope = abs(work[30][0] - work[20][0]) / 10
    text = f"from N = {format_estimate(float(crossing), work[25][1] / slope)}"
    yield "From N = 25, many particles beat one", text, _near(float(crossing), 25)
    one, best = (outcome(study.run(name), "work_per_particle") for name in ("one_phase", "long"))
    text = f"W/N = {format_estimate(*best)} against {format_estimate(*work[9])}"
    yield "For N = 9, duration 10 gives much more work than 1", text, best[0] < 1.5 * work[9][0]
    text = f"one phase gives {format_estimate(*one)}, and engine cycles {format_estimate(*best)}"
    yield "That protocol has one active phase", text, _near(one[0], best[0])


def claims_table(study: Study) -> str:
    claims = [*_heat_claims(study), *_single_claims(study), *_crowd_claims(study)]
    rows = [
        f"| {claim} | {ours.replace('-', '−')} | {'yes' if agree else 'no'} |"
        for claim, ours, agree in claims
    ]
    return "\n".join(["| The paper | Measured here | Agree |", "|---|---|---|", *rows]) + "\n"
