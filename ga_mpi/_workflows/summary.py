"""Results in words and tables: a run's closing summary, its status, and a sweep's CSV."""

import csv
import io
import math
import statistics
from typing import Any

from ga_mpi._config.objective import Objective
from ga_mpi._ground.files import as_text, write_atomically
from ga_mpi._ground.progress import format_grade, format_seconds
from ga_mpi._store.folder import Run, newest_record
from ga_mpi._store.lock import looks_held


def format_estimate(mean: float | None, stderr: float | None) -> str:
    if mean is None:
        return "not finite"
    if not stderr:
        return f"{mean:.7g}"
    if stderr < 1e-6:
        return f"{mean:.4g} ± {stderr:.2g}"
    digits = max(1 - math.floor(math.log10(stderr)), 0)
    return f"{mean:.{digits}f} ± {stderr:.{digits}f}"


def describe_report(report: dict[str, Any], objective: Objective) -> str:
    rows = {name: format_estimate(**value) for name, value in report["observables"].items()}
    rows["duration"] = f"{report['duration']:.6g}"
    rows.setdefault(objective.label, format_estimate(**report["objective"]))
    rows[objective.label] += "   (minimised)"
    for name, limit in objective.limits.items():
        rows[name] += f"   (limit {limit:g})"
    lines = [
        f"On {report['trajectories']} fresh trajectories, ± one standard error:"
        if report["trajectories"]
        else "Exact values:"
    ]
    lines += [f"  {name:{max(map(len, rows))}}  {text}" for name, text in rows.items()]
    if not report["feasible"]:
        lines.append("This protocol is infeasible: it does not keep to the limits.")
    return "\n".join(lines)


def closing_summary(run: Run, objective: Objective) -> str:
    if run.runs or not (result := run.result):
        return status(run)
    lines = [
        f"Finished after {result['generations']} generations"
        + (", having converged." if result["converged"] else ".")
    ]
    for stage in result["stages"]:
        grade = (
            "not finite"
            if stage["objective"] is None
            else format_grade(objective.label, stage["violation"], stage["objective"])
        )
        lines.append(f"  {stage['stage']:11} {grade}")
    if result["non_finite"]:
        lines.append(
            f"{result['non_finite']} scores were missing or not finite, and were never selected."
        )
    if not result["feasible"]:
        lines.append("No feasible protocol was found. This is the closest miss.")
    return "\n".join(
        [*lines, describe_report(result, objective), f"Protocol: {run.path / 'protocol.csv'}"]
    )


def _status_line(run: Run) -> str:
    if not (run.path / "config.yaml").exists():
        return "waiting"
    if result := run.result:
        outcome = format_estimate(**result["objective"]) + (
            "" if result["feasible"] else ", infeasible"
        )
        return f"finished, {result['generations']} generations, objective {outcome}"
    raw, running = run._raw, looks_held(run.path)
    total = (raw.get("search") or {}).get("generations") or run.config._sections.search.generations
    state = (
        "running"
        if running
        else "waiting for measurements"
        if raw["model"]["kind"] == "external"
        else "stopped, can continue"
    )
    if not (newest := newest_record(run.path)):
        return f"{state}, generation 0/{total}"
    record = newest[0]
    done, best = record["generation"][-1] + 1, record["incumbent"][-1]
    grade = format_grade("objective", record["violation"][-1, best], record["objective"][-1, best])
    line = f"{state}, generation {done}/{total}, {grade}"
    return line + (
        f", up to {format_seconds(record['seconds'].mean() * (total - done))} left"
        if running
        else ""
    )


def status(run: Run) -> str:
    if not (planned := run._planned()):
        return f"{run.path}: {_status_line(run)}"
    lines = [f"  {each.path.name}: {_status_line(each)}" for each in planned]
    finished = sum(bool(each.result) for each in planned)
    return "\n".join(
        [f"{run.path}: {finished} of {len(planned)} runs finished; see summary.csv there", *lines]
    )


def _spread(name: str, estimates: list[dict[str, Any]]) -> dict[str, Any]:
    means = [each["mean"] for each in estimates if each["mean"] is not None]
    if not means:
        return {}
    return {
        f"{name}_mean": statistics.fmean(means),
        f"{name}_std": statistics.stdev(means) if len(means) > 1 else "",
        f"{name}_min": min(means),
        f"{name}_max": max(means),
        f"{name}_stderr": statistics.fmean(each["stderr"] or 0 for each in estimates),
    }


def _summary_table(sweep: Run) -> str:
    """A row for each combination of the keys other than the seed."""
    groups: dict[str, tuple[dict[str, Any], list[Any]]] = {}
    for run in sweep._planned():
        keys = {key: as_text(value) for key, value in run.swept.items() if key != "seed"}
        groups.setdefault(repr(keys), (keys, []))[1].append(run.result)
    rows = []
    for keys, outcomes in groups.values():
        results = list(filter(None, outcomes))
        row = keys | {
            "runs": len(outcomes),
            "finished": len(results),
            "feasible": sum(r["feasible"] for r in results),
        }
        row |= _spread("objective", [result["objective"] for result in results])
        for name in results[0]["observables"] if results else ():
            row |= _spread(name, [result["observables"][name] for result in results])
        rows.append(row)
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({key: None for row in rows for key in row}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def write_summary(sweep: Run) -> None:
    """Until it is up to date, since other tasks of a job array may finish meanwhile."""
    written = None
    while (table := _summary_table(sweep)) != written:
        write_atomically(sweep.path / "summary.csv", written := table)
