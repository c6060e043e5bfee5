"""The top of a run's report: how good the protocol is, and whether to trust it."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ga_mpi
from ga_mpi import Config, Protocol, Run
from ga_mpi._for_analysis import (
    best_schedules,
    cache_key,
    counts_sweeps,
    describe_prediction,
    describe_starts,
    format_estimate,
    objective_of,
    particles_in,
    write_atomically,
)

_PARTICLES = 10_000  # in all, on which a baseline is scored


Report = dict[str, Any]


def distinct_baselines(config: Config) -> dict[str, Protocol]:
    """Those within the bounds. Where the controls end as they began, several are one protocol."""
    found: dict[bytes, tuple[str, Protocol]] = {}
    for name in ga_mpi.baselines(config):
        with contextlib.suppress(ga_mpi.InputError):
            protocol = ga_mpi.load_protocol(config, name)
            played = protocol.at(np.linspace(0, protocol.duration, 1000, endpoint=False))
            found.setdefault(played.tobytes(), (name, protocol))
    return dict(found.values())


def _for_baselines(run: Run, trajectories: int | None) -> Config:
    if run.config.model.method == "exact":
        return run.config
    count = trajectories or _PARTICLES // particles_in(run.config)
    return run.config.replace({"model.trajectories": max(count, 8)})


def _kept(path: Path, compute: Callable[[], Report]) -> Report:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_text()))
    found = compute()
    with contextlib.suppress(ga_mpi.RunError):
        write_atomically(path, json.dumps(found))
    return found


def _scored(config: Config, source: str | Path | Protocol, out: Path) -> Report:
    protocol = ga_mpi.load_protocol(config, source)
    path = out / "replays" / f"{cache_key(config, protocol)}.json"
    return _kept(path, lambda: ga_mpi.evaluate(config, protocol))


def _all_scored(config: Config, sources: Mapping[str, str | Protocol], out: Path) -> Report:
    """One that leaves the bounds, or cannot be simulated, is left out."""
    reports = {}
    for name, source in sources.items():
        with contextlib.suppress(ga_mpi.InputError, ga_mpi.RunError):
            reports[name] = _scored(config, source, out)
    return reports


def _simple_schedules(config: Config, learned: Protocol, out: Path) -> Report:
    def search() -> Report:
        best = best_schedules(config, learned.duration)
        return _all_scored(config, {f"the best {form}": each for form, each in best.items()}, out)

    return _kept(out / "replays" / f"{cache_key(config, learned)}-schedules.json", search)


def against_baselines(
    run: Run, out: Path, trajectories: int | None, files: Sequence[Path]
) -> list[list[str]]:
    """A table of the user's files, the named baselines and the best simple schedules."""
    objective, config = objective_of(run), _for_baselines(run, trajectories)
    reports = {str(file): _scored(config, file, out) for file in files}
    reports |= _all_scored(config, distinct_baselines(config), out)
    reports |= _simple_schedules(config, run.protocol, out)
    ours = (run.result or {})["objective"]
    table = [["protocol", objective.label, "the learned one is better by"]]
    table.append(["learned", format_estimate(**ours), ""])
    for name, report in reports.items():
        theirs, gain = report["objective"], ""
        if None not in theirs.values():
            lead = objective.sign * (theirs["mean"] - ours["mean"])
            gain = format_estimate(lead, math.hypot(theirs["stderr"], ours["stderr"]))
        remark = "" if report["feasible"] else ", which breaks a limit"
        table.append([name + remark, format_estimate(**theirs), gain])
    return table


def _best_without_feedback(run: Run, out: Path) -> dict[str, Any] | None:
    """The result, if an exact method can find it. That takes seconds, and is kept."""
    sampling = ("feedback", "search", "model.method", "model.trajectories", "model.dt")
    with contextlib.suppress(ga_mpi.InputError, ga_mpi.RunError):
        config = run.config.replace(dict.fromkeys(sampling) | {"evaluation": None})
        if config.model.method == "exact":
            result = ga_mpi.learn(config, out / "without_feedback").result
            return result if result and result["feasible"] else None
    return None


def gain_of_feedback(run: Run, out: Path, trajectories: int | None) -> str:
    objective = objective_of(run)
    ours = (run.result or {})["objective"]
    if best := _best_without_feedback(run, out):
        other, theirs = "the best protocol without feedback", best["objective"]
    else:
        other = "the linear protocol; the best without feedback is not known"
        theirs = _scored(_for_baselines(run, trajectories), "linear", out)["objective"]
    lead = objective.sign * (theirs["mean"] - ours["mean"])
    gain = format_estimate(lead, math.hypot(theirs["stderr"], ours["stderr"]))
    return f"Feedback gains {gain} over the {format_estimate(**theirs)} of {other}."


def trust(run: Run) -> Iterator[str]:
    yield from describe_prediction(run)
    if not (result := run.result):
        return
    last = result["stages"][-1] if result["stages"] else {}
    if "converged" in last:  # a noisy refinement has the last word
        ending = "converged" if last["converged"] else "was cut short before it converged"
        extent = f"{result['generations']} generations and {last['rounds']} rounds of refinement"
        yield f"The search {ending}, after {extent}."
    elif result["converged"]:
        yield f"The search converged after {result['generations']} generations."
    else:
        yield f"The search used all its {result['generations']} generations, and was cut short."
    yield from describe_starts(result)
    if "coarser_grid" in result:
        coarse, fine = (format_estimate(**result[key]) for key in ("coarser_grid", "objective"))
        yield f"A grid half as fine gives {coarse} against {fine}."
    if sampled := result.get("confirmation"):
        for name, value in sampled["observables"].items():
            solved = format_estimate(**result["observables"][name])
            estimate = format_estimate(**value)
            yield f"{name} is {solved} by the master equation, and {estimate} by trajectories."
    if not result["trajectories"]:
        return
    if "half_step" not in result or counts_sweeps(run.config):
        if result["format_version"] == 1:
            yield "The time step was not checked for this run."
        return
    small = not any("time step changes" in warning for warning in result["warnings"])
    values = " against ".join(format_estimate(**result[key]) for key in ("half_step", "objective"))
    yield f"The time step is {'small enough' if small else 'too large'}: half of it gives {values}."
