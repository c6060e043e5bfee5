"""What a report or a comparison shows."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np

import ga_mpi
from analysis import _crowds as crowds
from analysis import _panels as panels
from analysis._answers import against_baselines, distinct_baselines, gain_of_feedback, trust
from analysis._feedback import feedback_sections
from analysis._figure import BLUE, COLOURS, Figure
from analysis._page import Section, write_page
from analysis._population import population_sections
from analysis._series import MOMENTS, Arrays, time_series
from analysis._several import comparison_sections, differences, sweep_sections, trade_offs
from ga_mpi import Policy, Protocol, Run
from ga_mpi._for_analysis import (
    explanation,
    format_estimate,
    has_converged,
    headline,
    objective_of,
    patterns_in,
    refinement_rounds,
    why_no_replay,
)

_BLOCKS, _CONTRAST = 6, 0.1  # along each side of a map; and the least spread that is worth one
_LONGEST = 4  # baseline, in units of the learned protocol, which it would else squeeze


def _protocol_sections(run: Run, protocol: Protocol) -> Iterator[Section]:
    config, curves = run.config, {"learned": protocol}
    cyclic, plain = config.setting.periodic, crowds.plain_controls(config)
    for pattern in patterns_in(config):
        figure = crowds.pattern_figure(config, protocol, pattern)
        yield f"pattern_{pattern.name}", f"The learned pattern {pattern.name} over time.", figure
    if not plain:
        return
    if not cyclic:
        baselines = distinct_baselines(config).items()
        curves |= {k: each for k, each in baselines if each.duration < _LONGEST * protocol.duration}
    styles: list[dict[str, Any]] = [{"color": BLUE, "linewidth": 2, "zorder": 4}]
    styles += [{"color": colour, "linewidth": 1, "linestyle": "--"} for colour in COLOURS[1:]]
    figure = Figure.grid(plain)
    plane = Figure(["p"], 4.6, 3.6)
    for (name, curve), style in zip(curves.items(), cycle(styles)):
        for control in plain:
            panels.control(figure, control, config, curve, control, name, **style)
        if len(plain) > 1 and "jump" not in name:
            panels.control_plane(plane, "p", config, curve, name, **style)
    figure.shared_legend()
    caption = "The protocol with its jumps, beside the baselines. The bounds are dotted."
    if cyclic:
        caption = "One period of the cycle, with the jump from the last. The bounds are dotted."
    if isinstance(protocol, Policy):
        caption += " With feedback, it is shown for typical readings."
    yield "protocol", caption, figure
    if len(plain) > 1:
        plane.legend("p", 3)
        caption = "Its path through the controls, from the open dot to the filled one."
        if cyclic:
            caption = "The cycle's loop in the plane of the controls."
        yield "plane", caption, plane


def _is_spread(samples: np.ndarray) -> bool:
    """A yes or no has no distribution beyond its mean."""
    return len(np.unique(samples)) > 2


def _is_uniform(densities: np.ndarray) -> bool:
    """As in a box where no place is special. Its map would show only noise."""
    frames, bins, _ = densities.shape
    blocks = densities.reshape(frames, _BLOCKS, bins // _BLOCKS, _BLOCKS, -1).mean(axis=(2, 4))
    return bool((blocks.std(axis=(1, 2)) < _CONTRAST * blocks.mean()).all())


def _replay_sections(run: Run, series: Arrays) -> Iterator[Section]:
    everything = run.config.model.observables
    count = len(series[f"last/{everything[0]}"])
    names = [name for name in everything if series[f"mean/{name}"].any()]
    if names:
        figure = Figure.grid(names)
        for name in names:
            panels.over_time(figure, name, series, name, "learned")
        caption = f"Means over time, of {count} replayed trajectories, with one standard error."
        yield "series", caption if count > 1 else "Exact means over time.", figure
    in_order = [name for name in ("work", *objective_of(run).names, *names) if name in names]
    for name in [each for each in in_order if _is_spread(series[f"last/{each}"])][:1]:
        figure = Figure(["p"], 4.6, 3)
        panels.final_distribution(figure, "p", series, name, "learned")
        yield "distribution", f"The distribution of {name} over the trajectories.", figure
    if "g" in series:
        figure = Figure(["g"], 5.5, 3.5)
        panels.pair_correlation(figure, "g", series)
        caption = "The pair correlation. Any dotted line is the steady state at the final controls."
        yield "pairs", caption, figure
    elif "p_r" in series:
        figure = Figure([["r", "chi"] if "chi" in series else ["r"]], 4.4, 3.3)
        panels.radial(figure, "r", series)
        if "chi" in series:
            panels.angular(figure, "chi", series)
        caption = (
            "Where the particles are. Any dotted line is the steady state at the final controls."
        )
        yield "positions", caption, figure
    if "lattice" in series:
        figure = Figure([[f"frame {frame}" for frame in MOMENTS]], 2.1, 2.3)
        for panel, frame, lattice in zip(figure.axes, MOMENTS, series["lattice"], strict=True):
            panels.lattice(figure, panel, lattice, np.abs(series["lattice"]).max())
            figure[panel].set_title(f"t = {series['t'][frame]:.3g}")
        yield "lattice", "One trajectory's lattice over time; up is red.", figure
    if "grid" in series and series["replica"].shape[1] > 1 and "diameter" in series:
        caption = f"One trajectory's particles. {crowds.colour_key(run.config, series)}"
        caption += " Space is seen along z." if series["replica"].shape[2] == 3 else ""
        yield "crowd", caption.strip(), crowds.crowd_figure(run.config, run.protocol, series)
    if "density" in series and not _is_uniform(series["density"]):
        figure = Figure([[f"frame {frame}" for frame in MOMENTS]], 2.1, 2.3)
        panels.maps_over_time(figure, list(figure.axes), series)
        yield "density", "The density over time, with one replica's particles in white.", figure
    elif "potential" in series and "density" not in series:
        figure = Figure([[f"frame {frame}" for frame in MOMENTS]], 2.1, 2.3, sharey=True)
        panels.wells_over_time(figure, list(figure.axes), series)
        caption = "The density over time, in blue, on top of the potential"
        caption += " at typical readings." if isinstance(run.protocol, Policy) else "."
        yield "density", caption, figure


def _run_sections(run: Run, out: Path, trajectories: int | None) -> Iterator[Section]:
    if not (history := run.history()):
        return
    objective = objective_of(run)
    axes = {"objective": panels.goal(run)}
    means = {name.removeprefix("observables/"): each for name, each in history.items()}
    for limit in objective.limits:
        axes[f"limit/{limit.label}"] = limit.label
        history[f"limit/{limit.label}"] = objective.of(limit.label, means)
    rounds = refinement_rounds(run)
    stages = (run.result or {}).get("stages")
    shown = {"refinement": rounds is not None and len(rounds), "stages": stages}
    shown["prediction"] = "predicted" in history
    more = [name for name, is_shown in shown.items() if is_shown]
    figure = Figure.grid([*axes, *more])
    for name, axis in axes.items():
        panels.learning_curve(figure, name, history, name, axis)
    if "refinement" in more:
        panels.refinement(figure, "refinement", rounds, panels.goal(run))
    if "prediction" in more:
        panels.prediction(figure, "prediction", history, panels.goal(run))
    if "stages" in more:
        panels.stages(figure, "stages", run)
    yield "learning", "The scores in each generation, and what the later stages reached.", figure
    yield from population_sections(run, history)
    protocol = run.protocol
    yield from _protocol_sections(run, protocol)
    if not why_no_replay(run):
        if isinstance(protocol, Policy):
            yield from feedback_sections(run.config, protocol, trajectories)
        yield from _replay_sections(run, time_series(run.config, protocol, out, trajectories))


def _results_table(runs: dict[str, Run]) -> list[list[str]]:
    results = {name: run.result or {} for name, run in runs.items()}
    columns = dict.fromkeys(key for each in results.values() for key in each.get("observables", ()))
    table = [["run", "generations", "feasible", "duration", *columns]]
    for name, result in results.items():
        row = [name, str(runs[name].generations), "unfinished"]
        if result:
            found = result["observables"]
            row[1] += "" if has_converged(result) else ", cut short"
            row[2:] = ["yes" if result["feasible"] else "no", f"{result['duration']:.5g}"]
            row += [format_estimate(**found[key]) if key in found else "" for key in columns]
        table.append(row + [""] * (len(table[0]) - len(row)))
    too_wide = len(table) < len(table[0]) - 3
    return list(map(list, zip(*table, strict=True))) if too_wide else table


def _warnings(runs: dict[str, Run]) -> Iterator[str]:
    for name, run in runs.items():
        for warning in (run.result or {}).get("warnings", ()):
            yield f"Warning{name and f' on {name}'}: {warning}."


def write_report(
    run: Run, out: Path, trajectories: int | None, baselines: Sequence[Path] = ()
) -> Path:
    if baselines and (run.runs or not run.result or why_no_replay(run)):
        fix = "name the folder of one finished run whose model is at hand"
        raise ga_mpi.InputError(f"--baseline: nothing in {run.path} can be compared; {fix}")
    for file in baselines:
        ga_mpi.load_protocol(run.config, file)  # a bad one is refused before any work
    title = run.path.resolve().name
    runs = {each.path.name: each for each in run.runs}
    sections = _run_sections(run, out, trajectories)
    if runs:
        sections = chain(trade_offs(run.runs), sweep_sections(run.runs), comparison_sections(runs))
    config = (run.path / "config.yaml").read_text(encoding="utf-8", errors="replace")
    table = _results_table(runs or {title: run})
    notes = [f"{headline(run)}.", *_warnings(runs or {"": run}), *trust(run)]
    tables = [table]
    if not runs and (reason := why_no_replay(run)):
        notes.append(f"Replays are left out: {reason}.")
    elif run.result:
        tables.insert(0, against_baselines(run, out, trajectories, baselines))
        if isinstance(run.protocol, Policy):
            with contextlib.suppress(ga_mpi.RunError):  # the linear protocol may have no score
                notes.append(gain_of_feedback(run, out, trajectories))
    texts = {"Equations": "\n".join(explanation(run.config)), "Config": config}
    return write_page(out, title, notes, tables, sections, texts)


def write_comparison(given: list[Run], out: Path) -> tuple[Path, list[list[str]]]:
    """The page, and its table of differences."""
    every = [each for run in given for each in run.runs or [run]]
    unique = len({run.path.resolve().name for run in every}) == len(every)
    runs = {run.path.resolve().name if unique else str(run.path): run for run in every}
    notes = ["Errors are one standard error.", *_warnings(runs)]
    notes.append("Runs with one seed share their noise, so their difference is surer than it says.")
    tables = [_results_table(runs), differences(runs)]
    return write_page(out, "Comparison", notes, tables, comparison_sections(runs)), tables[1]
