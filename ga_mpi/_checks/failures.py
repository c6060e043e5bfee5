"""What a model says against itself, and why a value is not finite."""

from typing import Any

from ga_mpi._config import Plan
from ga_mpi._ground import RunError
from ga_mpi._protocol import Batch, Protocol
from sims._abilities import Explained

Report = dict[str, Any]
STEP_FIX = "use a smaller model.dt or more slices, or narrow the bounds"


def model_warnings(plan: Plan) -> list[str]:
    doubts = Explained.of(plan.model).doubts(plan.space.setting)
    return [warning for warning in (plan.warning, *doubts) if warning]


def why_not_finite(plan: Plan, protocol: Protocol, report: Report) -> str | None:
    """If the objective or an observable is not finite: which, and where it goes wrong."""
    estimates = {name: report["observables"][name] for name in plan.model.observables}
    estimates[plan.objective.label] = report["objective"]
    if not (failed := [name for name, each in estimates.items() if each["mean"] is None]):
        return None
    if failed == [plan.objective.label] and failed[0] not in plan.model.observables:
        return f"objective: {failed[0]} is not finite for this protocol; look for a division by 0"
    setting = plan.space.setting
    held = Batch.of(protocol, setting).held_for(setting.hold)
    cause = Explained.of(plan.model).why_not_finite(setting, (held.times[0], held.values[0]))
    problem = f"{failed[0]} is not finite for this protocol"
    return f"{problem}: {cause}" if cause else f"{problem}; check the model, or {STEP_FIX}"


def require_finite(plan: Plan, protocol: Protocol, report: Report) -> None:
    if problem := why_not_finite(plan, protocol, report):
        raise RunError(f"{plan.origin.label}: {problem}")
