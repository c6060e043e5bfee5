"""Results in words: a run's closing summary, and its status."""

import math
from typing import Any

from ga_mpi._config import EXTERNAL, Objective, Plan
from ga_mpi._ground import (
    Activity,
    counted,
    format_estimate,
    format_grade,
    format_seconds,
    format_table,
)
from ga_mpi._store import (
    Run,
    newest_generations,
    newest_refinement,
    planned_runs,
    read_timing,
    run_folder,
    seems_held,
    stored_content,
)


def _describe_points(points: list[dict[str, Any]], objective: Objective) -> str:
    """A table, with a row for each point of a sweep."""
    rows = []
    for point in points:
        row = {key: str(value) for key, value in point["swept"].items()}
        values = {objective.label: point["objective"]} | point["observables"]
        row |= {name: format_estimate(**value) for name, value in values.items()}
        rows.append(row | {"feasible": "yes" if point["feasible"] else "no"})
    names = [*dict.fromkeys(name for row in rows for name in row)]
    table = [names, *([row.get(name, "") for name in names] for row in rows)]
    return format_table(table)


def describe_report(report: dict[str, Any], objective: Objective) -> str:
    if "points" in report:
        return _describe_points(report["points"], objective)
    rows = {name: format_estimate(**value) for name, value in report["observables"].items()}
    rows["duration"] = f"{report['duration']:.6g}"
    rows.setdefault(objective.label, format_estimate(**report["objective"]))
    rows[objective.label] += "   (minimised)" if objective.sign > 0 else "   (maximised)"
    for label, bound, side in objective.limits:
        rows.setdefault(label, "")
        rows[label] += f"   ({'limit' if side > 0 else 'at least'} {bound:g})"
    lines = ["Exact values:"]
    width = max(map(len, rows))
    if report["trajectories"]:
        lines = [f"On {report['trajectories']} fresh trajectories, ± one standard error:"]
    lines += [f"  {name:{width}}  {text}" for name, text in rows.items()]
    if bias := report.get("least_visible_bias"):
        lines.append(f"A bias of the time step would have shown from {bias:.2g} in the objective.")
    if sampled := report.get("confirmation"):
        lines.append(f"On {sampled['trajectories']} trajectories, ± one standard error:")
        for name, value in sampled["observables"].items():
            lines.append(f"  {name:{width}}  {format_estimate(**value)}")
    if not report["feasible"]:
        lines.append("This protocol is infeasible: it does not keep to the limits.")
    return "\n".join(lines)


def has_converged(result: dict[str, Any]) -> bool:
    """A refinement has the last word."""
    last = result["stages"][-1] if result["stages"] else {}
    return bool(last.get("converged", result["converged"]))


def describe_ending(result: dict[str, Any]) -> str:
    return "having converged" if has_converged(result) else "cut short before it converged"


def describe_starts(result: dict[str, Any]) -> list[str]:
    """Starts may agree among themselves, and yet all end short of what the winner finds later."""
    if len(result["starts"]) < 2:
        return []
    winner, *others = result["starts"]
    lags = ", ".join(format_estimate(each["behind"], each["stderr"]) for each in others)
    text = f"The other independent starts ended behind the leader of their time by {lags}."
    if winner["rounds"] > others[0]["rounds"]:
        text += f" In selection, the last of them ended at {others[0]['objective']:.5g},"
        text += f" and the winner at {winner['objective']:.5g}."
    return [text]


def describe_prediction(run: Run) -> list[str]:
    """What a surrogate expects of its best guess. Other searches predict nothing."""
    records = newest_generations(run.path) or {}
    if "predicted" not in records:
        return []
    last = {name: array[-1] for name, array in records.items()}
    if math.isnan(last["predicted"]):
        return ["Every measurement so far has failed."]
    value = format_estimate(last["predicted"], last["predicted_error"])
    lines = [f"The best guess, in protocol.csv, is predicted to give {value}."]
    if last["predicted_violation"]:
        lines.append(f"It is predicted to miss the limits by {last['predicted_violation']:.1%}.")
    else:
        outlook = "may still" if last["more_may_pay"] else "are unlikely to pay: they may"
        lines.append(f"More rounds {outlook} gain about {last['remaining_gain']:.1g}.")
    if count := int(last["wild_values"]):
        lines.append(f"It leaves out {counted(count, 'wild value')}.")
    return lines


def describe_timing(run: Run) -> list[str]:
    """The shares are of the ranks' time, so that of simulating is the efficiency."""
    entries = read_timing(run.path)
    spent = {k: sum(each["ranks"] * each["seconds"][k] for each in entries) for k in Activity}
    if not (total := sum(spent.values())):
        return []
    took = format_seconds(sum(sum(each["seconds"].values()) for each in entries))
    ranks = counted(max(each["ranks"] for each in entries), "rank")
    shares = ", ".join(f"{activity} {each / total:.0%}" for activity, each in spent.items())
    return [f"It took {took} on {ranks}: {shares}."]


def _warning_lines(result: dict[str, Any]) -> list[str]:
    return [f"Warning: {warning}." for warning in result["warnings"]]


def closing_summary(run: Run, plan: Plan) -> str:
    objective = plan.objective
    if plan.origin.only:
        own = [Run(run_folder(run.path, each.swept)) for each in plan.runs]
        return "\n".join(f"{each.path}: {_status_line(each)}" for each in own)
    if run.runs or not (result := run.result):
        return describe_status(run)
    lines = [f"Finished after {result['generations']} generations, {describe_ending(result)}."]
    for stage in result["stages"]:
        grade = "not finite"
        if stage["objective"] is not None:
            reached = stage["violation"], stage["objective"], stage.get("stderr")
            grade = format_grade(objective.label, *reached)
        lines.append(f"  {stage['stage']:11} {grade}")
    lines += [*describe_starts(result), *describe_prediction(run)]
    if count := result["non_finite"]:
        lines.append(f"{count} scores were missing or not finite, and were never selected.")
    if not result["feasible"]:
        lines.append("No feasible protocol was found. This is the closest miss.")
    lines += [*describe_timing(run), describe_report(result, objective), *_warning_lines(result)]
    lines.append(f"Protocol: {run.path / 'protocol.csv'}")
    return "\n".join(lines)


def _status_line(run: Run) -> str:
    if not (run.path / "config.yaml").exists():
        return "waiting"
    if result := run.result:
        outcome = format_estimate(**result["objective"])
        outcome += "" if result["feasible"] else ", infeasible"
        outcome += "" if has_converged(result) else f", {describe_ending(result)}"
        line = f"finished, {result['generations']} generations, objective {outcome}"
        return "\n    ".join([line, *describe_prediction(run), *_warning_lines(result)])
    stored = stored_content(run.path)
    running = seems_held(run.path)
    total = (stored.get("search") or {}).get("generations")
    total = total or run.config.to_dict()["search"]["generations"]
    state = "running" if running else "stopped, can continue"
    if stored["model"]["kind"] == EXTERNAL and not running:
        state = "waiting for measurements"
    if not (record := newest_generations(run.path)):
        return f"{state}, generation 0/{total}"
    done, best = record["generation"][-1] + 1, record["incumbent"][-1]
    names = [name for name in ("violation", "objective", "objective_error") if name in record]
    grade = format_grade("objective", *(record[name][-1, best] for name in names))
    if prediction := describe_prediction(run):
        return "\n    ".join([f"{state}, generation {done}/{total}", *prediction])
    line = f"{state}, generation {done}/{total}, {grade}"
    if "verdicts" in (refinement := newest_refinement(run)):
        return f"{state}, after {done} generations, round {len(refinement['verdicts']) + 1}"
    if running:
        line += f", up to {format_seconds(record['seconds'].mean() * (total - done))} left"
    return line


def describe_status(run: Run) -> str:
    if not (planned := planned_runs(run.path)):
        return "\n    ".join([f"{run.path}: {_status_line(run)}", *describe_timing(run)])
    finished = sum(bool(each.result) for each in planned)
    lines = [f"{run.path}: {finished} of {len(planned)} runs finished; see summary.csv there"]
    lines += [f"  {each.path.name}: {_status_line(each)}" for each in planned]
    return "\n".join(lines)
