"""What a report shows: for one run, for a sweep, and for several runs side by side."""

import contextlib
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import ga_mpi
from analysis import _panels as panels
from analysis._figure import BLUE, COLOURS, Figure, label, shades
from analysis._page import Section, write_page
from analysis._series import MOMENTS, Arrays, time_series
from ga_mpi import Policy, Protocol, Run
from ga_mpi._summary import format_estimate, status

_MOST_CURVES = 12


def _grid(names: list[str] | tuple[str, ...]) -> Figure:
    columns = min(len(names), 3)
    cells = [*names, *"." * (-len(names) % columns)]
    return Figure(
        [cells[i : i + columns] for i in range(0, len(cells), columns)],
        4 if columns < 3 else 3.3,
        3,
    )


def _goal(run: Run) -> str:
    return label(run.config._objective.label)


def _shared_legend(figure: Figure) -> None:
    entries = {
        name: line
        for axes in figure.axes.values()
        for line, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    per_row = figure.canvas.get_figwidth() // (0.6 + 0.07 * max(map(len, entries)))
    figure.canvas.set_figheight(
        figure.canvas.get_figheight() + 0.2 * len(entries) / max(per_row, 1)
    )
    figure.canvas.legend(
        entries.values(), entries.keys(), loc="outside upper center", ncols=int(max(per_row, 1))
    )


def _protocol_sections(run: Run, protocol: Protocol) -> Iterator[Section]:
    config, curves = run.config, {"learned": protocol}
    for name in ga_mpi.baselines(config):
        with contextlib.suppress(ga_mpi.InputError):  # it leaves the bounds
            curves[name] = ga_mpi.load_protocol(config, name)
    styles: list[dict[str, Any]] = [{"color": BLUE, "linewidth": 2, "zorder": 4}]
    styles += [{"color": colour, "linewidth": 1, "linestyle": "--"} for colour in COLOURS[1:]]
    figure, plane = _grid(config.controls), Figure(["p"], 4.6, 3.6)
    for (name, curve), style in zip(curves.items(), cycle(styles)):
        for control in config.controls:
            panels.control(figure, control, config, curve, control, name, **style)
        if len(config.controls) > 1 and "jump" not in name:
            panels.control_plane(plane, "p", config, curve, name, **style)
    _shared_legend(figure)
    typical = (
        " With feedback, it is shown for typical readings." if isinstance(protocol, Policy) else ""
    )
    yield (
        "protocol",
        f"The protocol with its jumps, beside the baselines. Dots mark the bounds.{typical}",
        figure,
    )
    if len(config.controls) > 1:
        plane.legend("p", 3)
        yield "plane", "Its path through the controls, from the open dot to the filled one.", plane


def _replay_sections(run: Run, series: Arrays) -> Iterator[Section]:
    names = run.config.model.observables
    count = len(series[f"last/{names[0]}"])
    figure = _grid(names)
    for name in names:
        panels.over_time(figure, name, series, name, "learned")
    yield (
        "series",
        f"Means over time, of {count} replayed trajectories; bands are ± one standard error.",
        figure,
    )
    if count > 1:
        name, figure = "work" if "work" in names else names[0], Figure(["p"], 4.6, 3)
        panels.final_distribution(figure, "p", series, name, "learned")
        yield "distribution", f"The distribution of {name} over the trajectories.", figure
    if "p_r" in series:
        figure = Figure([["r", "chi"] if "chi" in series else ["r"]], 4.4, 3.3)
        panels.radial(figure, "r", series)
        if "chi" in series:
            panels.angular(figure, "chi", series)
        yield (
            "positions",
            "Where the particles are, against the steady state at the final controls.",
            figure,
        )
    if "density" in series:
        figure = Figure([[f"frame {frame}" for frame in MOMENTS]], 2.1, 2.3)
        panels.maps_over_time(figure, list(figure.axes), series)
        yield "density", "The density over time, with one replica's particles in white.", figure


def _run_sections(run: Run, out: Path, trajectories: int | None) -> Iterator[Section]:
    if not (history := run.history()):
        return
    axes = {"objective": _goal(run)} | {
        f"observables/{name}": name for name in run.config._objective.limits
    }
    figure = _grid(list(axes))
    for name, axis in axes.items():
        panels.learning_curve(figure, name, history, name, axis)
    yield "learning", "The population's scores in each generation, before any refinement.", figure
    protocol = run.protocol
    yield from _protocol_sections(run, protocol)
    if not run.config._external:
        yield from _replay_sections(run, time_series(run.config, protocol, out, trajectories))


def _sweep_sections(runs: list[Run]) -> Iterator[Section]:
    """Against the first swept key, with a curve for each combination of the others but the seed."""
    if not (
        finished := [(run.swept, result["objective"]) for run in runs if (result := run.result)]
    ):
        return
    key, *others = [name for name in runs[0].swept if name != "seed"] or ["seed"]
    numeric = all(isinstance(swept[key], int | float) for swept, _ in finished)
    curves: dict[str, dict[Any, list[Any]]] = {}
    for swept, objective in finished:
        name = ", ".join(f"{other} = {swept[other]}" for other in others) or "mean over seeds"
        curves.setdefault(name, {}).setdefault(
            swept[key] if numeric else str(swept[key]), []
        ).append(objective)
    figure = Figure(["p"], 6, 3.6)
    for (name, points), colour in zip(curves.items(), cycle(COLOURS)):
        xs = sorted(points) if numeric else list(points)
        groups = [np.array([each["mean"] for each in points[x]], float) for x in xs]
        errors = [
            group.std(ddof=1) if len(group) > 1 else points[x][0]["stderr"]
            for x, group in zip(xs, groups, strict=True)
        ]
        figure.line(
            "p", xs, [group.mean() for group in groups], name, errors, marker="o", color=colour
        )
        each_x = np.repeat(xs, list(map(len, groups)))
        figure.line(
            "p",
            each_x,
            np.concatenate(groups),
            f"{name}: runs",
            legend=False,
            marker="_",
            linestyle="",
            color=colour,
            markersize=9,
        )
    figure.name_axes("p", key, _goal(runs[0]))
    _shared_legend(figure)
    caption = "The result against the swept key. Dashes are runs; a bar is the standard deviation over seeds"
    yield "sweep", f"{caption}, or the standard error of a lone run.", figure


def _comparison_sections(runs: dict[str, Run]) -> Iterator[Section]:
    begun = [(name, run) for name, run in runs.items() if run.generations]
    begun = begun[:: -(-len(begun) // _MOST_CURVES) or 1]
    if not begun:
        return
    learning = Figure(["p"], 8, 3.6)
    protocols = _grid(list({control: None for _, run in begun for control in run.config.controls}))
    colours: Any = COLOURS if len(begun) <= len(COLOURS) else shades(len(begun))
    for (name, run), colour in zip(begun, colours, strict=False):
        history, protocol = run.history(), run.protocol
        learning.line("p", history["generation"], panels.incumbent(history), name, color=colour)
        for control in run.config.controls:
            panels.control(protocols, control, run.config, protocol, control, name, color=colour)
    goals = {_goal(run) for _, run in begun}
    learning.name_axes("p", "generation", goals.pop() if len(goals) == 1 else "objective")
    for figure in (learning, protocols):
        _shared_legend(figure)
    yield (
        "learning",
        f"The best parent's score in each generation, for {len(begun)} of {len(runs)} runs.",
        learning,
    )
    yield "protocols", "Their protocols.", protocols


def _results_table(runs: dict[str, Run]) -> list[list[str]]:
    results = {name: run.result or {} for name, run in runs.items()}
    columns = list(
        {key: None for result in results.values() for key in result.get("observables", ())}
    )
    table = [["run", "generations", "feasible", "duration", *columns]]
    for name, result in results.items():
        row = [
            name,
            str(runs[name].generations),
            {True: "yes", False: "no"}[result["feasible"]] if result else "unfinished",
        ]
        if result:
            found = result["observables"]
            row += [
                f"{result['duration']:.5g}",
                *(format_estimate(**found[key]) if key in found else "" for key in columns),
            ]
        table.append(row)
    return table


def write_report(run: Run, out: Path, trajectories: int | None) -> Path:
    title, runs = run.path.resolve().name, {each.path.name: each for each in run.runs}
    sections = (
        [*_sweep_sections(run.runs), *_comparison_sections(runs)]
        if runs
        else _run_sections(run, out, trajectories)
    )
    headline = status(run).splitlines()[0].removeprefix(f"{run.path}: ").capitalize()
    config = (run.path / "config.yaml").read_text(encoding="utf-8", errors="replace")
    return write_page(
        out, title, f"{headline}.", _results_table(runs or {title: run}), sections, config
    )


def write_comparison(given: list[Run], out: Path) -> Path:
    every = [each for run in given for each in run.runs or [run]]
    unique = len({run.path.resolve().name for run in every}) == len(every)
    runs = {run.path.resolve().name if unique else str(run.path): run for run in every}
    return write_page(
        out,
        "Comparison",
        "Errors are one standard error.",
        _results_table(runs),
        _comparison_sections(runs),
    )
