"""A sweep's summary.csv."""

import statistics
from pathlib import Path
from typing import Any

from ga_mpi._ground import as_text, format_csv, write_atomically
from ga_mpi._store import sweep_results
from ga_mpi._workflows.summary import has_converged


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


def _summary_table(sweep: Path) -> str:
    """A row for each combination of the keys other than the seed."""
    groups: dict[str, tuple[dict[str, Any], list[Any]]] = {}
    for swept, result in sweep_results(sweep):
        keys = {key: as_text(value) for key, value in swept.items() if key != "seed"}
        groups.setdefault(repr(keys), (keys, []))[1].append(result)
    rows = []
    for keys, outcomes in groups.values():
        results = list(filter(None, outcomes))
        row = keys | {"runs": len(outcomes), "finished": len(results)}
        row["feasible"] = sum(result["feasible"] for result in results)
        row |= _spread("objective", [result["objective"] for result in results])
        for name in results[0]["observables"] if results else ():
            row |= _spread(name, [result["observables"][name] for result in results])
        row["converged"] = sum(map(has_converged, results))
        rows.append(row | {"warnings": sum(len(result["warnings"]) for result in results)})
    columns = dict.fromkeys(key for row in sorted(rows, key=len)[::-1] for key in row)
    return format_csv(columns, rows)


def write_summary(sweep: Path) -> None:
    """It follows from the runs' results, so any task of an array may replace it whole."""
    written = None
    while (text := _summary_table(sweep)) != written:  # other tasks finish meanwhile
        write_atomically(sweep / "summary.csv", text)
        written = text
