"""Which figures there are, and making them."""

from collections.abc import Sequence
from pathlib import Path

from analysis._paper import crowds, heat, single
from analysis._paper.claims import claims_table
from analysis._paper.study import AwaitedError, Study
from ga_mpi import InputError
from ga_mpi._for_analysis import write_atomically

_FIGURES = {
    "S1": heat.figure_s1,
    "1": heat.figure_1,
    "S2": heat.figure_s2,
    "2": single.figure_2,
    "3": single.figure_3,
    "4": crowds.figure_4,
    "4B": crowds.figure_4_continued,
    "S3": crowds.figure_s3,
    "S4": crowds.figure_s4,
    "S5": crowds.figure_s5,
}


def _make(study: Study, name: str) -> Path:
    if name == "CLAIMS":
        write_atomically(study.folder / "claims.md", claims_table(study))
        return study.folder / "claims.md"
    figure = _FIGURES[name](study)
    figure.letter_panels()
    figure.save(study.folder / f"figure_{name}")
    return study.folder / f"figure_{name}.png"


def reproduce(folder: Path, wanted: Sequence[str], size: str) -> None:
    known = [*_FIGURES, "CLAIMS"]
    names = [name.upper() for name in wanted] or known
    study = Study(folder, size)
    if unknown := set(names) - set(known):
        raise InputError(
            f"--figure: there is no {min(unknown)}; use 1 to 4, 4B, S1 to S5, or claims"
        )
    for name in names:
        try:
            print(f"{name}: {_make(study, name)}", flush=True)
        except AwaitedError as awaited:
            print(f"{name}: {awaited}")
    print(
        "The curves that the paper took from Davis et al. are left out: there are no data for them."
    )
