"""The figures on one active Brownian particle: 2 and 3."""

import ga_mpi
from analysis import _panels as panels
from analysis._figure import BLUE, GREEN, ORANGE, Figure
from analysis._paper.study import Study, outcome
from analysis._series import Arrays, sampled
from ga_mpi import Config, Protocol, Run

_REPLAYED, _HISTOGRAM = 100_000, 100_000  # trajectories; the second is the paper's number


def analytic() -> tuple[Config, Protocol]:
    protocol = ga_mpi.load_protocol("abp_sst", "analytic")
    return ga_mpi.load_config("abp_sst", {"protocol.duration": protocol.duration}), protocol


def _transformation(study: Study, run: Run) -> tuple[Figure, Arrays]:
    """Panels a to c, which the two figures share."""
    figure = Figure([["a", "b", "activity"], ["c", "d", "e"]], 3.8, 3.2)
    for name, protocol, colour in (
        ("analytic", analytic()[1], ORANGE),
        ("learned", run.protocol, BLUE),
    ):
        panels.control_plane(figure, "a", run.config, protocol, name, color=colour)
        panels.control(figure, "b", run.config, protocol, "kappa", name, color=colour)
        panels.control(figure, "activity", run.config, protocol, "lambda", name, color=colour)
    for panel in ("a", "b", "activity"):
        figure.legend(panel)
    series = study.series(run.config, run.protocol, _REPLAYED)
    panels.radial(figure, "c", series)
    trap = figure["c"].twinx()
    trap.plot(
        series["r"],
        run.protocol.final[0] * series["r"] ** 2 / 2,
        color="0.6",
        linewidth=1,
        linestyle="--",
    )
    trap.set(ylim=(0, None), ylabel="final U(r), dashed")
    trap.spines["right"].set_visible(True)
    return figure, series


def figure_2(study: Study) -> Figure:
    runs = study.sweep("sst")
    figure, series = _transformation(study, runs[0.16])
    panels.angular(figure, "d", series)
    scores = [
        study.score(sampled(r.config, _HISTOGRAM), r.protocol, "delta") for r in runs.values()
    ]
    means, errors = zip(*scores, strict=True)
    figure.line("e", list(runs), means, "10⁵ trajectories", errors, marker="o", color=BLUE)
    exact = [outcome(run, "delta")[0] for run in runs.values()]
    figure.line("e", list(runs), exact, "exact", marker="^", color=GREEN)
    config, protocol = analytic()
    floor, _ = study.score(sampled(config, _HISTOGRAM), protocol, "delta")
    figure.line("e", [min(runs), protocol.duration], [floor, floor], "analytic, 10⁵", color=ORANGE)
    figure["e"].axvline(protocol.duration, color=ORANGE, linestyle="--", label="its duration")
    figure.name_axes("e", "duration", "mean squared error Δ", yscale="log")
    figure.legend("e")
    return figure


def figure_3(study: Study) -> Figure:
    figure, learned = _transformation(study, study.run("work"))
    for name, series, colour in (
        ("analytic", study.series(*analytic(), _REPLAYED), ORANGE),
        ("learned", learned, BLUE),
    ):
        panels.final_distribution(figure, "d", series, "work", name, color=colour)
        panels.over_time(figure, "e", series, "work", name, color=colour)
    for panel in "de":
        figure.legend(panel)
    return figure
