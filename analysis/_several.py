"""The figures of a sweep, and of several runs side by side."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from analysis import _panels as panels
from analysis._figure import BLUE, COLOURS, Figure, shades
from analysis._page import Section
from ga_mpi import Run
from ga_mpi._for_analysis import format_estimate, objective_of

_MOST_CURVES = 12


def trade_offs(runs: list[Run]) -> Iterator[Section]:
    """Draws for each swept limit the goal against the value that the limited quantity reached."""
    results = [result for run in runs if (result := run.result)]
    for number, key in enumerate(runs[0].swept):
        label = key.removeprefix("objective.subject_to.")
        if label == key or not results or label not in results[0]["observables"]:
            continue
        figure = Figure(["p"], 6, 3.6)
        for feasible, name, face in ((True, "limit kept", BLUE), (False, "limit missed", "white")):
            points = [
                (r["observables"][label]["mean"], *r["objective"].values())
                for r in results
                if r["feasible"] == feasible
            ]
            if points:
                x, y, error = np.array(sorted(points), float).T
                style: Any = {"marker": "o", "color": BLUE, "markerfacecolor": face}
                figure.line("p", x, y, name, error, linestyle="-" if feasible else "", **style)
        figure.name_axes("p", label, panels.goal(runs[0]))
        figure.legend("p")
        caption = f"The trade-off between the goal and {label}, as each run reached it."
        yield f"trade-off-{number + 1}", caption, figure


def _error_of_a_run(results: list[dict[str, float]]) -> float:
    """A few seeds may agree by chance, far better than their own errors allow."""
    means, errors = np.array([[*each.values()] for each in results], float).T
    scatter = means.std(ddof=1) if len(means) > 1 else 0
    return float(max(scatter, np.sqrt(np.mean(errors**2))))


def differences(runs: dict[str, Run]) -> list[list[str]]:
    """A table of each finished run's values less the first one's."""
    values = {
        name: {objective_of(run).label: result["objective"]} | result["observables"]
        for name, run in runs.items()
        if (result := run.result)
    }
    if len(values) < 2:
        return []
    (first, theirs), *others = values.items()
    table = [[f"less {first}", *theirs]]
    for name, ours in others:
        table.append([name, *(_difference(ours.get(key), theirs[key]) for key in theirs)])
    return table


def _difference(one: dict[str, Any] | None, other: dict[str, Any]) -> str:
    if not one or None in (*one.values(), *other.values()):
        return ""
    return format_estimate(one["mean"] - other["mean"], np.hypot(one["stderr"], other["stderr"]))


def sweep_sections(runs: list[Run]) -> Iterator[Section]:
    """Against the first swept key, with a curve for each combination of the others but the seed."""
    finished = [(run.swept, result["objective"]) for run in runs if (result := run.result)]
    if not finished:
        return
    key, *others = [name for name in runs[0].swept if name != "seed"] or ["seed"]
    numeric = all(isinstance(swept[key], int | float) for swept, _ in finished)
    curves: dict[str, dict[Any, list[Any]]] = {}
    for swept, objective in finished:
        name = ", ".join(f"{other} = {swept[other]}" for other in others) or "mean over seeds"
        x = swept[key] if numeric else str(swept[key])
        curves.setdefault(name, {}).setdefault(x, []).append(objective)
    figure = Figure(["p"], 6, 3.6)
    for (name, points), colour in zip(curves.items(), cycle(COLOURS)):
        xs = sorted(points) if numeric else list(points)
        groups = [np.array([each["mean"] for each in points[x]], float) for x in xs]
        errors = [_error_of_a_run(points[x]) for x in xs]
        means = [group.mean() for group in groups]
        figure.line("p", xs, means, name, errors, marker="o", color=colour)
        each_x = np.repeat(xs, list(map(len, groups)))
        dashes: Any = {"marker": "_", "linestyle": "", "color": colour, "markersize": 9}
        figure.line("p", each_x, np.concatenate(groups), f"{name}: runs", legend=False, **dashes)
    figure.name_axes("p", key, panels.goal(runs[0]))
    figure.shared_legend()
    caption = (
        "The result against the swept key. Dashes are runs; "
        "a bar is the standard deviation over seeds, or a run's standard error if that is more."
    )
    yield "sweep", caption, figure


def comparison_sections(runs: dict[str, Run]) -> Iterator[Section]:
    begun = [(name, run) for name, run in runs.items() if run.generations]
    begun = begun[:: -(-len(begun) // _MOST_CURVES) or 1]
    if not begun:
        return
    learning = Figure(["p"], 8, 3.6)
    controls = dict.fromkeys(control for _, run in begun for control in run.config.controls)
    protocols = Figure.grid(list(controls))
    colours: Any = COLOURS if len(begun) <= len(COLOURS) else shades(len(begun))
    for (name, run), colour in zip(begun, colours, strict=False):
        history = run.history()
        protocol = run.protocol
        if history:  # its records may be gone
            scores, errors = panels.incumbent(history), panels.incumbent_error(history)
            learning.line("p", history["generation"], scores, name, errors, color=colour)
        for control in run.config.controls:
            panels.control(protocols, control, run.config, protocol, control, name, color=colour)
    goals = {panels.goal(run) for _, run in begun}
    learning.name_axes("p", "generation", goals.pop() if len(goals) == 1 else "objective")
    for figure in (learning, protocols):
        figure.shared_legend()
    caption = f"The best parent's score in each generation, for {len(begun)} of {len(runs)} runs."
    yield "learning", caption, learning
    yield "protocols", "Their protocols.", protocols
