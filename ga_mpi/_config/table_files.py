"""A function's rows from a file, as a spreadsheet, PLUMED, GROMACS, WHAM or LAMMPS writes it."""

import re
from pathlib import Path

import numpy as np

from ga_mpi._config.section import Section
from ga_mpi._ground import InputError, Lines, Table, read_lines, read_table, suggest

_OF_GRACE = re.compile(r"\s*[@&]")  # an .xvg file's lines for the plot
_OF_LAMMPS = re.compile(r"\s*N\s+(\d{1,9})(?:\s+(R|RSQ)\s+(\S+)\s+(\S+))?(?:\s|$)")


class TableFile(Section):
    file: str
    columns: tuple[int | str, int | str] | None = None  # counted from 1, or by their names
    section: str | None = None  # the keyword of one of a LAMMPS file's tables


def _lammps_section(
    path: Path, lines: Lines, wanted: str | None
) -> tuple[Lines, re.Match[str]] | None:
    """Its rows, and the line of its parameters, which follows its keyword."""
    lines = [line for line in lines if not line[1].lstrip().startswith("#")]
    sections = {}
    for k, (_, text) in enumerate(lines[1:], 1):
        if found := _OF_LAMMPS.match(text):
            sections[lines[k - 1][1].split()[0]] = lines[k + 1 : k + 1 + int(found[1])], found
    if not sections and not wanted:
        return None
    if wanted is None and len(sections) == 1:
        (wanted,) = sections
    if wanted not in sections:
        fix = f"write {{file: {path.name}, section: KEYWORD}}, with one of: {', '.join(sections)}"
        raise InputError(f"{path}: holds {len(sections)} LAMMPS tables; {fix}")
    rows, parameters = sections[wanted]
    if len(rows) < int(parameters[1]):
        raise InputError(f"{path}: {wanted} has {len(rows)} of its {parameters[1]} rows; mend it")
    return rows, parameters


def _column_names(lines: Lines, table: Table) -> list[str]:
    """From the last line above the rows that has a word for each column."""
    for _, text in reversed([line for line in lines if line[0] < table.rows[0][0]]):
        text = text.lstrip("#!% ").removeprefix("FIELDS")
        names = [each.strip(' "') for each in text.split(table.delimiter.strip() or None)]
        if len(names) == len(table.rows[0][1]) and names[0] != "SET":
            return names
    return []


def _first_two(table: Table) -> list[int]:
    """Unless they may be something else."""
    first = [cells for _, cells in table.rows[:20]]
    fix = f"write {{file: {table.path.name}, columns: [1, 2]}}, with the two that count"
    if max(map(len, first)) > 2:
        if table.delimiter == "," and not any("." in cell for cells in first for cell in cells):
            problem = "has more than two values, or decimal commas between commas"
            raise table.refusal(table.rows[0][0], f"{problem}; use semicolons, or {fix}")
        counts = [[str(k + begin) for k in range(len(first))] for begin in (0, 1)]
        if [cells[0] for cells in first] in counts:
            raise table.refusal(table.rows[0][0], f"its first column may only count rows; {fix}")
    return [1, 2]


def _number_of(column: int | str, names: list[str], path: Path) -> int:
    if isinstance(column, str) and column not in names:
        raise InputError(f"{path}: has no column {column}; {suggest(column, [*names, '1', '2'])}")
    if isinstance(column, int) and column < 1:
        raise InputError(f"{path}: has no column {column}; count them from 1")
    return column if isinstance(column, int) else names.index(column) + 1


def _without_empty_ends(table: Table, rows: np.ndarray) -> np.ndarray:
    """An empty bin between others hides a barrier of unknown height."""
    filled = np.flatnonzero(np.isfinite(rows[:, 1]))
    if (gaps := np.diff(filled) > 1).any():
        line = table.rows[filled[gaps.argmax()] + 1][0]
        raise table.refusal(line, "has no finite value; fill it in, or cut the table there")
    return rows[filled]


def rows_in(path: Path, given: TableFile) -> np.ndarray:
    """(rows, 2)"""
    lines = [line for line in read_lines(path) if not _OF_GRACE.match(line[1])]
    lammps = _lammps_section(path, lines, given.section)
    table = read_table(path, (), lammps[0] if lammps else lines)
    columns = given.columns or ([2, 3] if lammps else _first_two(table))
    x, y = (_number_of(each, _column_names(lines, table), path) for each in columns)
    found = []
    for line, cells in table.rows:
        if len(cells) < max(x, y) - (y == 2):  # an empty value is an empty bin
            raise table.refusal(line, f"has {len(cells)} values; give {max(x, y)}")
        value = table.measurement(line, f"column {y}", [*cells, ""][y - 1])
        found.append([table.number(line, f"column {x}", cells[x - 1]), value])
    rows = np.array(found)
    if lammps and (spacing := lammps[1][2]):  # LAMMPS then ignores the file's distances
        power = 2 if spacing == "RSQ" else 1
        ends = [table.number(lammps[0][0][0] - 1, spacing, lammps[1][k]) ** power for k in (3, 4)]
        rows[:, 0] = np.linspace(ends[0], ends[1], len(rows)) ** (1 / power)
    return _without_empty_ends(table, rows)
