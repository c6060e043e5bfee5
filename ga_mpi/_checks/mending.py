"""What the trials find is mended with a better numerical choice, or else warned of.

Only what the product chose is changed. A `dt` or a `settle` that the user gave stays.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ga_mpi._checks.failures import STEP_FIX, Report
from ga_mpi._checks.trials import Assumption, Change, Trial, Trials
from ga_mpi._config import NUMERICAL_KEYS, Plan, value_at
from ga_mpi._ground import Activity, InputError, ReportedError, Team, clock, say
from ga_mpi._protocol import Protocol
from ga_mpi._scoring import Scorer
from sims._abilities import Checkable, Gridded, Timed

ALL_CHOICES = "dt", "settle", "cycle_settle"
_MOST_STEPS = 2e6  # of a trajectory, which mending does not go past
_MOST_MENDS = 16
_SHORTER = 2, 8  # the least and the most by which a step is divided at once
_LONGER = 3  # by which a settling is multiplied
_FINEST = 16  # grid, in units of the search's
_SLACK_OF_A_GRID = 5  # times what is harmless, that the finest may change without a warning


@dataclass(frozen=True)
class Checked:
    plan: Plan
    scorer: Scorer
    trials: list[Trials]  # of each protocol
    fineness: float  # of the grid
    warnings: list[str] = field(default_factory=list)

    @clock.doing(Activity.CHECKS)
    def require_stable(self, protocol: Protocol, raised: type[ReportedError] = InputError) -> None:
        """Refuses a step with which this protocol diverges."""
        known = [each for each in self.trials if each.protocol is protocol]
        trials = known[0] if known else Trials(self.plan, self.scorer, protocol, 1, self.fineness)
        if found := trials.divergence():
            problem = f"model.dt: the simulation is unstable: {found}"
            raise raised(f"{self.plan.origin.label}: {problem}; {STEP_FIX}")

    def grid_report(self) -> Report:
        """The last protocol's values on the finest grid, in the form of result.json."""
        trials, objective = self.trials[-1], self.plan.objective
        coarse, fine = (trials.scores(each).report(objective, {}) for each in trials.of_grid[1:])
        more = {"coarser_grid": coarse["objective"], "fineness": self.fineness}
        return fine | more | {"trajectories": 0, "warnings": []}

    @clock.doing(Activity.CHECKS)
    def notes_on(self, report: Report) -> Report:
        """For result.json: what the last protocol's trials say of the report's objective."""
        trials, notes = self.trials[-1], dict[str, Any]()
        if cycling := self.scorer.problem.cycling:
            notes["settled_for"] = cycling.settle
        if not Checkable.of(self.plan.model).takes_steps:
            return notes
        notes["half_step"] = report["objective"]
        change = trials.changes(trials.of_step).get(self.plan.objective.label)
        if change and np.isfinite([change.size, change.noise]).all():
            mean, stderr = report["objective"].values()
            halved = {"mean": mean + change.size, "stderr": np.hypot(stderr, change.noise)}
            notes["half_step"] = {key: float(each) for key, each in halved.items()}
            if self.plan.mode.noisy:
                notes["least_visible_bias"] = float(change.least_visible_bias)
        return notes


def _choice_for(plan: Plan, assumption: Assumption) -> str:
    if assumption == Assumption.STEP:
        return "dt"
    return "cycle_settle" if plan.space.setting.periodic else "settle"


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _mend(plan: Plan, trials: Trials, trial: Trial, change: Change) -> Plan | None:
    """The plan with a better choice, unless that would take too many steps."""
    room = _MOST_STEPS / trials.steps
    name = _choice_for(plan, trial.assumption)
    if trial.assumption != Assumption.STEP:
        return plan.choosing(name, _rounded(_LONGER * trials.settling)) if room >= _LONGER else None
    longest = max(np.diff(trials.protocol.times).max(), plan.space.setting.hold)
    shorter = min(np.clip(1.5 * change.excess, *_SHORTER), room)
    dt = _rounded(min(plan.model.dt, longest) / shorter)
    return plan.choosing(name, dt) if shorter >= _SHORTER[0] else None


def _warning(plan: Plan, trials: Trials, trial: Trial, change: Change) -> str:
    found = f"{trial.assumption.value} changes {change}"
    if trial.assumption == Assumption.STEP:
        return f"{found}; use a smaller model.dt"
    if trial.assumption == Assumption.GRID:
        fix = "smooth what is abrupt, narrow the bounds, or use model.method: langevin"
        return f"the finest grid still changes {change}; {fix}"
    if plan.space.setting.periodic:
        problem = f"the cycle is not yet periodic after {trials.settling:.3g}"
        return f"{problem}: {found}; raise protocol.settle"
    if not trials.settling:
        return f"trajectories have not settled: {found}; let the model's settle take longer"
    return f"trajectories have not settled after {trials.settling:.3g}: {found}; raise model.settle"


def _one_round(now: Checked, mendable: Collection[str]) -> Checked | tuple[Plan, float]:
    """The same with its warnings, or else a better plan and fineness to try."""
    plan, warnings = now.plan, dict[str, str]()
    for trials in now.trials:
        for trial in trials:
            name = (
                "grid"
                if trial.assumption == Assumption.GRID
                else _choice_for(plan, trial.assumption)
            )
            is_ours = name in mendable and getattr(plan.chosen, name) is not None
            if name in warnings or not (change := trials.finding(trial, strict=is_ours)):
                continue
            if is_ours and (better := _mend(plan, trials, trial, change)):
                return better, now.fineness
            if name == "grid":
                if now.fineness < _FINEST and Gridded.of(plan.model).can_refine(2 * now.fineness):
                    return plan, 2 * now.fineness
                if change.excess < _SLACK_OF_A_GRID:
                    continue
            if not is_ours or (change := trials.finding(trial, strict=False)):
                warnings[name] = _warning(plan, trials, trial, change)
    return replace(now, warnings=[*warnings.values()])


def _with_first_cycle_settle(plan: Plan) -> Plan:
    """The model's guess, or else one period. A cycle that is solved for needs none."""
    if not plan.space.setting.periodic or plan.settle:
        return plan
    memory = Timed.of(plan.model).memory(plan.space.setting)
    first = plan.space.first_duration if memory is None else memory
    return plan.choosing("cycle_settle", _rounded(first)) if first else plan


def _say_choices(before: Plan, after: Plan) -> None:
    values = {key: value_at(after.content, key) for key in NUMERICAL_KEYS.values()}
    changes = [f"{k}: {v:g}" for k, v in values.items() if v != value_at(before.content, k)]
    if changes:
        say(f"{after.origin.label}: trials of the model chose {', '.join(changes)}")


@clock.doing(Activity.CHECKS)
def checked(
    team: Team, plan: Plan, protocols: list[Protocol], reported: int, mendable: Collection[str] = ()
) -> Checked:
    """The plan with choices that pass the trials on these protocols, if any do.

    Only the `mendable` ones change.
    """
    given = plan = _with_first_cycle_settle(plan)
    scorer = Scorer(team, plan)
    fineness = 2.0 if Gridded.of(plan.model).can_refine(2) else 1.0
    for mends in range(_MOST_MENDS + 1):
        trials = [Trials(plan, scorer, each, reported, fineness) for each in protocols]
        now = Checked(plan, scorer, trials, fineness)
        outcome = _one_round(now, mendable if mends < _MOST_MENDS else ())
        if isinstance(outcome, Checked):
            now = outcome
            break
        better, fineness = outcome
        if better is not plan:
            plan, scorer = better, Scorer(team, better)
    _say_choices(given, plan)
    return now


def with_cycle_settled(team: Team, plan: Plan, protocols: list[Protocol]) -> Plan:
    """For a cycle whose settling is not on record, as in format 3."""
    if _with_first_cycle_settle(plan) is plan:
        return plan
    return checked(team, plan, protocols, plan.model.trajectories, ["cycle_settle"]).plan
