"""An experiment's sheet of results: a row for each protocol, and a column for each observable."""

import re
from pathlib import Path

import numpy as np

from ga_mpi._ground import InputError, Means, Table, read_table

# An observable's name with one of these endings heads the column of its standard errors.
_ENDINGS = [joint + word for joint in "_ -" for word in ("error", "stderr", "err")]


def empty_sheet(labels: list[str], names: tuple[str, ...]) -> str:
    rows = [label + "," * len(names) for label in labels]
    return "\n".join([",".join(["protocol", *names]), *rows, ""])


def _error_columns(table: Table, names: tuple[str, ...]) -> dict[str, str]:
    """The column of each observable's error. Beside a single one, `error` or `stderr` will do."""
    found = {}
    for name in names:
        spellings = [name + ending for ending in _ENDINGS]
        if len(names) == 1:
            spellings += ["error", "stderr"]
        given = [each for each in spellings if each in (table.header or ()) and each not in names]
        if given:
            found[name] = given[0]
    return found


def _error(table: Table, line: int, column: str, cell: str) -> float:
    error = table.measurement(line, column, cell)
    if error < 0:
        raise table.refusal(line, f"{column} is {cell}; a standard error is 0 or more")
    return error


def read_sheet(path: Path, labels: list[str], names: tuple[str, ...]) -> tuple[Means, Means]:
    """Each observable for each protocol, and any errors. NaN is where a measurement failed."""
    columns = ["protocol", *names]
    table = read_table(path, [*columns, *(name + ending for name in names for ending in _ENDINGS)])
    error_columns = _error_columns(table, names)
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
        for column in error_columns.values():
            found[label].append(_error(table, line, column, named.get(column, "")))
    if missing := set(labels) - set(found):
        fix = "put it back, and leave it empty if it failed"
        raise InputError(f"{path}: {min(missing)} has no row; {fix}")
    values, errors = np.split(np.array([found[label] for label in labels]), [len(names)], axis=1)
    if not any(cell for name in names for cell in table.cells(name)):
        fix = "enter the results and save it as CSV, or write failed if all have failed"
        raise InputError(f"{path}: no row is filled in; {fix}")
    means = dict(zip(names, values.T, strict=True))
    return means, dict(zip(error_columns, errors.T, strict=True))
