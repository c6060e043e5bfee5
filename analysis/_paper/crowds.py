"""The figures on interacting particles: 4, S3, S4 and S5."""

import numpy as np

import ga_mpi
from analysis import _panels as panels
from analysis._figure import BLUE, GREEN, ORANGE, Figure
from analysis._paper.one_phase import as_applied
from analysis._paper.study import Study, outcome
from analysis._series import MOMENTS, held_at


def figure_4(study: Study) -> Figure:
    runs = study.by_particles()
    curves, places = [["a", "b", "d"]], ["c", "map 2", "map 3", "map 4"]
    figure = Figure([[curves], [[places]]], 11.4, 3.1)
    counts = list(runs)
    work, error = np.transpose([outcome(run, "work_per_particle") for run in runs.values()])
    figure.line("a", counts, work, "learned", error, marker="o", color=BLUE)
    figure["a"].axhline(work[0], color="black", linestyle=":", label="one particle")
    figure.name_axes("a", "particles N", "work_per_particle")

    def steady_r2(kappa: float, speed: float) -> np.ndarray:
        return np.transpose([study.steady_r2(run, kappa, speed) for run in runs.values()])

    passive = steady_r2(5, 0)
    active = steady_r2(5, 11)
    stiff = steady_r2(7, 11)
    figure.line("b", counts, passive[0], "κ = 5, λ = 0", passive[1], marker="o", color=BLUE)
    figure.line("b", counts, active[0], "κ = 5, λ = 11", active[1], marker="s", color=GREEN)
    figure.name_axes("b", "particles N", "steady R²")
    # κ jumps from 5 to 7 in the passive state, and from 7 to 2 in the active one.
    estimate = (7 - 5) / 2 * passive[0] + (2 - 7) / 2 * stiff[0]
    error = np.hypot(passive[1], 2.5 * stiff[1])
    figure.line("d", counts, estimate, "two-jump estimate", error, marker="o", color=ORANGE)
    figure.name_axes("d", "particles N", "work_per_particle")
    maps = {}
    for panel, (count, speed) in zip(places, ((12, 0), (12, 11), (40, 0), (40, 11)), strict=True):
        config = held_at(runs[count].config, np.array([5, speed]))
        series = study.series(config, ga_mpi.load_protocol(config, "final_jump"), 2000)
        maps[panel] = series, 0, f"N = {count}, λ = {speed}"
    panels.density_maps(figure, maps)
    for panel in "abd":
        figure.legend(panel)
    return figure


def figure_4_continued(study: Study) -> Figure:
    """Past the paper's 40 particles, most of the work comes from letting the crowd expand."""
    runs = study.sweep("large")
    figure = Figure([["a", "b", "c"]], 3.8, 3.1)
    learned = np.transpose([outcome(run, "work_per_particle") for run in runs.values()])
    configs = [
        run.config.replace({"model.trajectories": study.trajectories(64)}) for run in runs.values()
    ]
    linear = np.transpose([study.score(each, "linear", "work_per_particle") for each in configs])
    figure.line("a", list(runs), learned[0], "learned", learned[1], marker="o", color=BLUE)
    figure.line("a", list(runs), linear[0], "linear", linear[1], marker="s", color=ORANGE)
    figure.name_axes("a", "particles N", "work_per_particle")
    gain = linear[0] - learned[0]
    error = np.hypot(linear[1], learned[1])
    figure.line("b", list(runs), gain, "gain", error, marker="o", color=BLUE)
    figure.name_axes("b", "particles N", "gain over the linear protocol", ylim=(0, None))
    for (count, run), colour in zip(runs.items(), (GREEN, ORANGE, BLUE), strict=False):
        panels.control(figure, "c", run.config, run.protocol, "kappa", f"N = {count}", color=colour)
    for panel in "ac":
        figure.legend(panel)
    return figure


def figure_s3(study: Study) -> Figure:
    short = study.sweep("crowd")[9]
    long = study.run("long")
    cases = {
        "duration 1": (short.config, short.protocol),
        "10, one active phase": (long.config, as_applied(study.run("one_phase").protocol)),
        "10, learned": (long.config, long.protocol),
    }
    rows = [["a", f"{name}: λ", f"{name}: κ"] for name in cases]
    rows[0][1] = "b"
    figure = Figure(rows, 3.8, 1.6)
    for (name, case), row, colour in zip(cases.items(), rows, (GREEN, ORANGE, BLUE), strict=True):
        series = study.series(*case, 1000)
        panels.over_time(figure, "a", series, "work_per_particle", name, color=colour)
        for panel, control in zip(row[1:], ("lambda", "kappa"), strict=True):
            panels.control(figure, panel, *case, control, name, color=colour)
    figure["a"].legend(loc="lower left")
    return figure


def _details(study: Study, particles: int) -> Figure:
    run = study.sweep("crowd")[particles]
    maps = ["e", *(f"frame {frame}" for frame in MOMENTS[1:])]
    curves = [["a", "b", "c"], ["activity", "d", "."]]
    figure = Figure([[curves], [[maps]]], 11.4, 3.8, height_ratios=[2.2, 1])
    series = study.series(run.config, run.protocol, 2000)
    panels.control(figure, "a", run.config, run.protocol, "kappa", "learned")
    panels.control(figure, "activity", run.config, run.protocol, "lambda", "learned")
    panels.over_time(figure, "b", series, "work_per_particle", "learned")
    panels.over_time(figure, "c", series, "r2", "learned")
    panels.radial(figure, "d", series)
    panels.maps_over_time(figure, maps, series)
    return figure


def figure_s4(study: Study) -> Figure:
    return _details(study, 12)


def figure_s5(study: Study) -> Figure:
    return _details(study, 40)
