"""An experiment's sheet of results: a row for each protocol, and a column for each observable."""

import re
from pathlib import Path

import numpy as np

from ga_mpi._ground import InputError, read_table
from sims import State


def empty_sheet(labels: list[str], names: tuple[str, ...]) -> str:
    rows = [label + "," * len(names) for label in labels]
    return "\n".join([",".join(["protocol", *names]), *rows, ""])


def read_sheet(path: Path, labels: list[str], names: tuple[str, ...]) -> State:
    """Each observable for each protocol; NaN where a measurement failed."""
    columns = ["protocol", *names]
    table = read_table(path, columns)
    if missing := set(columns) - set(table.header or ()):
        fix = f"keep the header {','.join(columns)}"
        raise InputError(f"{path}: the column {min(missing)} is missing; {fix}")
    found: dict[str, list[float]] = {}
    for line, cells in table.rows:
        named = dict(zip(table.header or (), cells, strict=False))
        label = named.get("protocol", "").lower().removesuffix(".csv")
        if not re.match(r"(round|final)\d+-", label):
            problem = f"{label[:40]!r} names no protocol"
            raise table.refusal(line, f"{problem}; remove this row if it holds means or notes")
        if label not in labels:
            problem = f"{label[:40]!r} is not of this round, so the sheet is stale or already told"
            fix = "run `ga-mpi ask` for the right one, or correct the last with `tell --again`"
            raise table.refusal(line, f"{problem}; {fix}")
        if label in found:
            raise table.refusal(line, f"{label} is there twice; give one row with the mean")
        found[label] = [table.measurement(line, name, named.get(name, "")) for name in names]
    if missing := set(labels) - set(found):
        fix = "put it back, and leave it empty if it failed"
        raise InputError(f"{path}: {min(missing)} has no row; {fix}")
    values = np.array([found[label] for label in labels])
    if np.isfinite(values).all(axis=1).sum() < 2:
        fix = "enter the results and save it as CSV"
        raise InputError(f"{path}: fewer than two rows are filled in; {fix}")
    return dict(zip(names, values.T, strict=True))
