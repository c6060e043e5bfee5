"""What the trials find is mended with a shorter step or a longer settling, or else warned of.

Only what the product chose is changed. A `dt` or a `settle` that the user gave stays.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ga_mpi._config import NUMERICAL_KEYS, Plan, value_at
from ga_mpi._ground import InputError, Team, say
from ga_mpi._protocol import Protocol
from ga_mpi._scoring import Scorer, cycling_of
from ga_mpi._workflows.trials import Trials
from sims._model import Explained, particles_of

_CHOSEN_AS = {key: name for name, key in NUMERICAL_KEYS.items()}
_MOST_MENDS = 6
_MOST_STEPS = 2e6  # of a trajectory, which mending does not go past
_SHORTER = 2, 8  # the least and the most by which a step is divided at once
_LONGER = 4  # by which a settling is multiplied


def scorer_for(team: Team, plan: Plan) -> Scorer:
    scorer = Scorer(team, plan.model, plan.space.setting, plan.objective, plan.seed)
    try:
        scorer.install(plan.content["model"])
    except InputError as error:
        raise InputError(f"{plan.origin.label}: {error}") from None
    if plan.space.setting.periodic:
        scorer.cycling = cycling_of(plan.model, plan.space.setting, plan.settle)
    return scorer


@dataclass(frozen=True)
class Tried:
    plan: Plan
    scorer: Scorer
    warnings: list[str]


def _settle_key(plan: Plan) -> str:
    return "protocol.settle" if plan.space.setting.periodic else "model.settle"


def _step_warning(trials: Trials) -> tuple[str, float] | None:
    """The warning, and the change in units of what is harmless."""
    if finding := trials.step():
        return f"a shorter time step changes {finding}; use a smaller model.dt", finding.excess
    return None


def _settling_warning(plan: Plan, trials: Trials, strict: bool = False) -> str | None:
    if finding := trials.longer_settling():
        problem = f"settling for twice as long changes {finding}"
    elif finding := trials.far_start(strict):
        problem = f"a start far away, as in another well, changes {finding}"
    else:
        return None
    what = (
        "the cycle is not yet periodic"
        if plan.space.setting.periodic
        else "trajectories have not settled"
    )
    return f"{what} after {trials.settling:.3g}: {problem}; raise {_settle_key(plan)}"


def trial_warnings(plan: Plan, scorer: Scorer, protocol: Protocol, reported: int) -> list[str]:
    """Where it is too late to mend anything."""
    trials = Trials(plan, scorer, protocol, reported)
    found = [step[0]] if (step := _step_warning(trials)) else []
    return [*found, *filter(None, [_settling_warning(plan, trials)]), *_untried(plan, trials)]


def _untried(plan: Plan, trials: Trials) -> list[str]:
    if trials.count or not isinstance(plan.model, Explained):
        return []
    fix = "compare a smaller model.dt and a longer model.settle yourself"
    return [f"the time step and the start were not tried, since that would take too long; {fix}"]


def _is_ours(plan: Plan, key: str) -> bool:
    name = _CHOSEN_AS[key]
    is_absent = key != "model.dt" and value_at(plan.content, key) is None
    return is_absent or getattr(plan.chosen, name) is not None


def mended(team: Team, untried: Tried, protocol: Protocol, reported: int) -> Tried:
    """The plan with a step and a settling that pass the trials on this protocol, if any do."""
    given, plan, scorer = untried.plan, untried.plan, untried.scorer
    changes: dict[str, Any] = {}
    settle_key = _settle_key(plan)
    hold = plan.space.setting.hold

    for attempt in range(_MOST_MENDS + 1):
        trials = Trials(plan, scorer, protocol, reported)
        steps = trials.particle_steps / particles_of(plan.model)
        room = _MOST_STEPS / steps if attempt < _MOST_MENDS else 0
        step = _step_warning(trials)
        if step and _is_ours(given, "model.dt") and room >= _SHORTER[0]:
            dt = min(plan.model.dt, max(np.diff(protocol.times).max(), hold))
            changes["model.dt"] = _rounded(dt / min(np.clip(1.5 * step[1], *_SHORTER), room))
        else:
            may_settle = _is_ours(given, settle_key) and room >= _LONGER
            settling = _settling_warning(plan, trials, strict=may_settle)
            if not settling or not may_settle:
                break
            changes[settle_key] = _rounded(_LONGER * trials.settling)
        for key, value in changes.items():
            plan = plan.choosing(_CHOSEN_AS[key], value)
        scorer = scorer_for(team, plan)
    if changes:
        chosen = ", ".join(f"{key}: {value:g}" for key, value in changes.items())
        say(f"{plan.origin.label}: trials of the model chose {chosen}")
    warnings = [each for each in (step and step[0], settling) if each]
    return Tried(plan, scorer, warnings + _untried(plan, trials))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def through_corners(plan: Plan) -> Protocol:
    """A protocol for trials before a search: it jumps about between the corners of the bounds."""
    space = plan.space
    rng = np.random.default_rng(0)
    strokes = min(8, space.slices)
    is_high = rng.permuted(np.tile(np.arange(strokes)[:, None] % 2, len(space.controls)), axis=0)
    corners = np.where(is_high, space.setting.upper, space.setting.lower)
    values = corners[np.arange(space.slices) * strokes // space.slices]
    values = space.limit_rates(values[None], np.array([space.first_duration]))[0]
    return space.protocol(np.linspace(0, space.first_duration, space.slices + 1), values)
