"""The `python -m analysis` command."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import ga_mpi
from ga_mpi._for_analysis import execute, new_app, requests, world

app = new_app("ga-mpi-analysis", "Figures and tables from ga-mpi's runs.")


@app.command
def report(
    folder: Path,
    /,
    *,
    out: Path | None = None,
    trajectories: int | None = None,
    baseline: Sequence[Path] = (),
) -> None:
    """Write one HTML page on a run or sweep, and its figures as PNG, PDF and CSV.

    Parameters
    ----------
    out
        By default FOLDER/report.
    trajectories
        How many to replay; by default about 40,000 particles' worth.
    baseline
        A protocol file of your own, to compare the result with. May be repeated.
    """
    from analysis._report import write_report

    page = write_report(ga_mpi.open_run(folder), out or folder / "report", trajectories, baseline)
    print(f"Report: {page}")


@app.command
def compare(*folders: Path, out: Path = Path("runs/comparison")) -> None:
    """Write one page with several runs side by side, and print how each differs from the first."""
    from analysis._report import write_comparison
    from ga_mpi._for_analysis import format_table

    if not folders:
        raise ga_mpi.InputError("compare: name the runs' folders")
    page, differences = write_comparison([ga_mpi.open_run(each) for each in folders], out)
    if differences:
        print(format_table(differences))
    print(f"Comparison: {page}")


@app.command
def movie(folder: Path, /, *, out: Path | None = None, frames: int = 101) -> None:
    """Film one trajectory with its trap and protocol.

    Parameters
    ----------
    out
        A .gif or .mp4 file; by default in FOLDER/report, as MP4 where ffmpeg exists.
    """
    from analysis._movie import write_movie

    print(f"Movie: {write_movie(ga_mpi.open_run(folder), out, frames)}")


@app.command
def paper(
    *,
    out: Path = Path("paper"),
    figure: Sequence[str] = (),
    size: Literal["laptop", "paper", "smoke"] = "laptop",
) -> None:
    """Learn and draw the paper's figures. Run it under mpirun; repeat it to continue.

    Parameters
    ----------
    figure
        Only this one: 1 to 4, 4B, S1 to S5, or claims. May be repeated.
    size
        With paper, the many-body runs become configs and job scripts, and are drawn once they
        have finished. With smoke, everything is tiny and only shows that it works.
    """

    def lead() -> None:
        from analysis._paper.figures import reproduce

        reproduce(out, figure, size)

    with requests.listen():
        world().lead(lead)


@app.command
def nestbench(*, out: Path = Path("runs/nestbench"), seed: int = 0) -> None:
    """Learn the five problems of NESTbench25, and print them beside the published scores."""

    def lead() -> None:
        from analysis._nestbench import learn_all

        print(learn_all(out, {"seed": seed}))
        print(f"`ga-mpi export {out}/PROBLEM` writes a protocol in the benchmark's format.")

    with requests.listen():
        world().lead(lead)


def main(arguments: list[str] | None = None) -> int:
    return execute(app, sys.argv[1:] if arguments is None else arguments)
