"""The figures on the Ornstein-Uhlenbeck particle: 1, S1 and S2."""

import numpy as np

import ga_mpi
from analysis import _panels as panels
from analysis._figure import BLUE, GREEN, ORANGE, Figure, shades
from analysis._paper.study import Study, outcome
from ga_mpi import Run
from sims import heat_q1, heat_q2

EXPONENTS = (1, 1.5, 2, 3, 5, 10, 25, 50, 100, 300, 1000, 10000)


def _protocols(figure: Figure, panel: str, runs: dict[float, Run], durations: list[float]) -> None:
    for duration, colour in zip(durations, shades(len(durations)), strict=True):
        run = runs[duration]
        panels.control(
            figure,
            panel,
            run.config,
            run.protocol,
            "alpha",
            f"{duration:g}",
            scaled=True,
            color=colour,
        )
    figure.legend(panel, 3, title="duration", title_fontsize=8.5)


def _heat_against_duration(
    figure: Figure, panel: str, study: Study, runs: dict[float, Run]
) -> None:
    durations = list(runs)
    smooth = np.geomspace(durations[0], durations[-1], 200)
    activity = runs[durations[0]].config.to_dict()["model"]["active_diffusion"]
    q1 = [heat_q1(t, 1, active_diffusion=activity) for t in smooth]
    q2 = [heat_q2(t, 1, 5, active_diffusion=activity) for t in smooth]
    figure.line(panel, smooth, q1, "Q₁", color="black", linestyle=":")
    figure.line(panel, smooth, q2, "Q₂", color="black", linestyle="--", linewidth=1)
    linear = [study.score(run.config, "linear", "heat")[0] for run in runs.values()]
    figure.line(panel, durations, linear, "linear", marker="s", linestyle="", color=ORANGE)
    least = [outcome(run, "heat")[0] for run in runs.values()]
    figure.line(panel, durations, least, "least heat", marker="o", linestyle="", color=BLUE)
    figure.name_axes(panel, "duration", "heat", xscale="log", yscale="log")


def figure_1(study: Study) -> Figure:
    figure = Figure(["bcd"], 3.7, 3.5)
    free = study.sweep("heat")
    bound = study.sweep("heat_sst")
    _protocols(figure, "b", free, [0.5, 2, 2.81, 3.56, 10, 50])
    _heat_against_duration(figure, "c", study, free)
    heats = [outcome(run, "heat")[0] for run in bound.values()]
    figure.line("c", list(bound), heats, "state to state", marker="^", linestyle="", color=GREEN)
    figure.legend("c", 3)
    _protocols(figure, "d", bound, [1.15, 1.3, 1.74, 3, 5, 20])
    return figure


def figure_s1(study: Study) -> Figure:
    figure = Figure([["protocol"]], 4.2, 3.1)
    run = study.run("passive")
    panels.control(
        figure, "protocol", run.config, run.protocol, "alpha", "learned", color=BLUE, linewidth=2
    )
    exact = ga_mpi.load_protocol(run.config, "schmiedl_seifert")
    panels.control(
        figure,
        "protocol",
        run.config,
        exact,
        "alpha",
        "Schmiedl and Seifert",
        color=ORANGE,
        linestyle="--",
    )
    figure.legend("protocol")
    return figure


def power_law_heats(study: Study) -> list[float]:
    config = study.sweep("low_activity")[5].config
    return [study.score(config, f"power:{k}", "heat")[0] for k in EXPONENTS]


def figure_s2(study: Study) -> Figure:
    figure = Figure([["a", "before and after", "b"], ["c", "d", "."]], 3.7, 3.1)
    runs = study.sweep("low_activity")
    run = runs[5]
    q1 = heat_q1(5, 1, active_diffusion=0.01)
    history = run.history()
    # The first row of the first generation is the linear protocol.
    heats = [history["objective"][0, 0], *history["objective"].min(axis=1)]
    figure.line("a", range(len(heats)), heats, "best protocol", color=BLUE)
    figure.name_axes("a", "generation", "heat", yscale="log")
    for name, protocol, colour in (
        ("before", ga_mpi.load_protocol(run.config, "linear"), ORANGE),
        ("after training", run.protocol, BLUE),
    ):
        panels.control(
            figure, "before and after", run.config, protocol, "alpha", name, color=colour
        )
    _heat_against_duration(figure, "b", study, runs)
    for k, colour in zip((1, 2, 5, 25, 100, 1000), shades(6), strict=True):
        panels.control(
            figure,
            "c",
            run.config,
            ga_mpi.load_protocol(run.config, f"power:{k}"),
            "alpha",
            f"k = {k}",
            color=colour,
        )
    figure.line("d", EXPONENTS, power_law_heats(study), "power law", marker="o", color=BLUE)
    figure.name_axes("d", "exponent k", "heat", xscale="log")
    for panel in "ad":
        figure[panel].axhline(q1, color="black", linestyle=":", label="Q₁")
    for panel in figure.axes:
        figure.legend(panel, 3 if panel == "c" else 2)
    return figure
