"""Tables as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ga_mpi._ground.errors import InputError
from ga_mpi._ground.files import read_text

Lines = list[tuple[int, str]]  # each with its number
MOST_BYTES, MOST_ROWS = 10_000_000, 100_000
_ALIASES = {"time": "t", "κ": "kappa", "λ": "lambda", "α": "alpha"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # or a decimal with three digits
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)|%|//)')  # not #DIV/0! or ###
_UNIT = re.compile(r"\s*(\([^()]{0,40}\)|\[[^\[\]]{0,40}\])")


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str] | None  # in lower case
    rows: list[tuple[int, list[str]]]  # each with its line's number
    delimiter: str

    def refusal(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}: row {line}: {problem}")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that some number shows beyond doubt, or else the delimiter's usual one."""
        numbers = [cell for _, cells in self.rows for cell in cells if _NUMBER.fullmatch(cell)]
        clear = "".join(cell for cell in numbers if not _THOUSANDS.fullmatch(cell))
        plain = set(clear) & set(".,")
        dotted = any("." in cell for cell in numbers)
        return plain or {"," if self.delimiter == ";" and not dotted else "."}

    def number(self, line: int, column: str, cell: str) -> float:
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            fix = "write a finite number, such as 2.5"
            raise self.refusal(line, f"{column} is {cell[:40]!r}; {fix}")
        if (doubt := _THOUSANDS.fullmatch(cell)) and self._decimal_marks != {doubt[1]}:
            meanings = f"{cell}0 for a decimal, or {cell.replace(doubt[1], '')}"
            raise self.refusal(line, f"{column} is {cell}, which is ambiguous; write {meanings}")
        return value


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(line: str, delimiter: str, known: Collection[str]) -> list[str]:
    names = _split(_UNIT.sub("", line.lower()).lstrip("#%/ "), delimiter)
    return [name if name in known else _ALIASES.get(name, name) for name in names]


def _find_header(lines: Lines, known: Collection[str]) -> tuple[int, list[str] | None, str]:
    """The early line that names the most columns: its index, its names and its delimiter."""
    best: tuple[tuple[int, bool], int, list[str] | None, str] = ((1, False), -1, None, "")
    for index, (_, line) in enumerate(lines[:200]):
        for delimiter in " |\t,;":
            names, plain = _names(line[:2000], delimiter, known), not _COMMENT.match(line)
            hits = len(set(names) & set(known))
            # numpy.savetxt puts its header in a comment, but most comments are prose.
            if (plain or 2 * hits > len(names)) and (hits, plain) >= best[0]:
                best = (hits, plain), index, names, delimiter if plain and len(names) > 1 else ""
    return best[1:]


def _sniff(line: str) -> str:
    if ";" in line:
        return ";"
    return " " if re.search(r'[\d."]\s+["\d.+-]', line) else ","


def _without_title(path: Path, body: Lines, known: Collection[str]) -> Lines:
    """Of a table without a header. A title is words, and has no cell for each column."""
    line, first = body[0]
    if not re.search(r"[^\W\d_]{2}", re.sub("(?i)nan|inf", "", first)):
        return body
    if len(body) > 1:
        delimiter = _sniff(body[1][1])
        if len(_split(first, delimiter)) == len(_split(body[1][1], delimiter)):
            fix = f"name them {', '.join(known)}"
            raise InputError(f"{path}: row {line}: no column is known; {fix}")
    return body[1:]


def read_table(path: Path, known: Collection[str]) -> Table:
    """`known` holds the lower-case names by which the header is found, if there is one."""
    texts = read_text(path, MOST_BYTES).split("\n")
    lines = [(number, text) for number, text in enumerate(texts, 1) if text.strip(' \t,;|"')]
    if len(lines) > MOST_ROWS:
        raise InputError(f"{path}: has more than the limit of {MOST_ROWS} rows; use fewer")
    try:
        index, header, delimiter = _find_header(lines, known)
        body = [(number, text) for number, text in lines[index + 1 :] if not _COMMENT.match(text)]
        body = [(number, re.sub(r"\s#\s.*", "", text)) for number, text in body]
        if body and header is None:
            body = _without_title(path, body, known)
        if not body:
            raise InputError(f"{path}: has no rows of values; add them")
        delimiter = delimiter if delimiter and delimiter in body[0][1] else _sniff(body[0][1])
        rows = [(number, _split(text, delimiter)) for number, text in body]
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}); save it as CSV") from None
    table = Table(path, header, rows, delimiter)
    if not header:
        return table
    if twice := [name for name in known if header.count(name) > 1]:
        raise table.refusal(lines[index][0], f"the column {twice[0]} is there twice; remove one")
    for number, cells in rows:
        if len(cells) > len(header):
            fix = "with decimal commas, separate the columns by semicolons"
            raise table.refusal(number, f"has {len(cells)} values under {len(header)} names; {fix}")
    return table
