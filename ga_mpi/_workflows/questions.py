"""A given protocol on fresh trajectories: at one point, or at each of a sweep."""

from pathlib import Path
from typing import Any, NamedTuple

from ga_mpi._checks import ALL_CHOICES, Checked, checked, model_warnings, require_finite
from ga_mpi._config import Plan
from ga_mpi._ground import InputError, Team, as_text, format_csv, warn, write_atomically
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose
from ga_mpi._store import ProtocolSource, find_protocol
from sims._abilities import Timed

_MOST_SAMPLES = 10**6  # in all, since rank 0 holds them


class Question(NamedTuple):
    protocol: ProtocolSource
    clip: bool = False
    stretch: bool = False  # to the config's duration
    samples: Path | None = None  # a file for each trajectory's own values


def _lasting_as_long(plan: Plan, protocol: Protocol) -> Plan:
    """A protocol keeps its own duration."""
    ratio = protocol.duration / plan.space.setting.duration
    is_longer, is_shorter = ratio > 1 + 1e-9, ratio < 1 - 1e-9 and not plan.space.timed
    if is_longer or is_shorter:
        own, other = protocol.duration, plan.space.setting.duration
        problem = (
            f"this protocol takes {own:g}, and is scored so, but protocol.duration is {other:g}"
        )
        warn(f"{problem}; to stretch it, add --stretch")
    # The equations may name the duration.
    if is_longer or (is_shorter and Timed.of(plan.model).names_duration):
        return plan.changed({"protocol.duration": protocol.duration})
    return plan


def _report(found: Checked, protocol: Protocol, swept: dict[str, Any]) -> dict[str, Any]:
    plan = found.plan
    if plan.mode.on_grid:
        report = found.grid_report()
    else:
        batch = Batch.of(protocol, plan.space.setting)
        report = found.scorer.published(batch, Purpose.EVALUATE, plan.model.trajectories)
    require_finite(plan, protocol, report)
    report |= found.notes_on(report)
    report["warnings"] = [*model_warnings(plan), *found.warnings, *report["warnings"]]
    point = "".join(f"{key}={value}: " for key, value in swept.items())
    for warning in report["warnings"]:
        warn(f"{plan.origin.label}: {point}{warning}")
    if names := plan.space.too_fast(protocol):
        warn(f"{' and '.join(names)}: faster than max_rate, so this protocol is infeasible")
        report["feasible"] = False
    return report


def _require_samples(points: tuple[Plan, ...], path: Path) -> None:
    if not all(point.mode.noisy for point in points):
        problem = "an exact method has no trajectories"
        raise InputError(f"--samples: {problem}; add --set model.method=langevin")
    if sum(point.model.trajectories for point in points) > _MOST_SAMPLES:
        raise InputError(f"--samples: holds {_MOST_SAMPLES} rows at most; lower model.trajectories")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"--samples: {path} cannot be written; name a file in a folder that exists"
        )


def _samples(found: Checked, protocol: Protocol, swept: dict[str, Any]) -> list[dict[str, Any]]:
    """Those of the very trajectories of the report."""
    plan = found.plan
    batch = Batch.of(protocol, plan.space.setting)
    values = found.scorer.samples(batch, Purpose.EVALUATE, plan.model.trajectories)
    keys = {key: as_text(value) for key, value in swept.items()}
    return [keys | dict(zip(plan.model.observables, row, strict=True)) for row in values.tolist()]


def lead_evaluation(team: Team, plan: Plan, question: Question) -> dict[str, Any]:
    """A sweep over the duration stretches the protocol."""
    points = plan.runs or (plan,)
    stretch = question.stretch or "protocol.duration" in points[0].swept
    protocols = [find_protocol(each, question.protocol, question.clip, stretch) for each in points]
    if question.samples:
        _require_samples(points, question.samples)
    reports, rows = [], []
    for point, protocol in zip(points, protocols, strict=True):
        own = _lasting_as_long(point, protocol)
        found = checked(team, own, [protocol], own.model.trajectories, ALL_CHOICES)
        found.require_stable(protocol)
        report = _report(found, protocol, point.swept)
        reports.append(report | ({"swept": point.swept} if plan.runs else {}))
        if question.samples:
            rows += _samples(found, protocol, point.swept)
    if question.samples:
        columns = dict.fromkeys(key for row in rows for key in row)
        write_atomically(question.samples, format_csv(columns, rows))
    return reports[0] | ({"points": reports} if plan.runs else {})
