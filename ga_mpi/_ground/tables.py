"""Tables as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import dropwhile
from pathlib import Path

from ga_mpi._ground.errors import InputError
from ga_mpi._ground.files import read_text
from ga_mpi._ground.messages import warn

Lines = list[tuple[int, str]]  # each with its number
MOST_BYTES, MOST_ROWS = 10_000_000, 100_000
_MOST_NOTES = 1000  # lines beside the rows, such as comments
_ALIASES = {"time": "t", "κ": "kappa", "λ": "lambda", "α": "alpha"}
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d++)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # or a decimal with three digits
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)|%|//)')  # not #DIV/0! or ###
_FAILED = re.compile(
    r"(?i)|-|[-+]?(nan|inf(inity)?|∞)|n/?a|null|none|fail(ed)?|#[^\W\d_].*|err:\d+"
)
_UNIT = re.compile(r"\s*(\([^()]{0,40}\)|\[[^\[\]]{0,40}\])")


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str] | None  # known names as the caller spells them
    rows: list[tuple[int, list[str]]]  # each with its line's number
    delimiter: str

    def refusal(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}: row {line}: {problem}")

    def cells(self, column: str) -> list[str]:
        k = (self.header or []).index(column)
        return [cells[k] if k < len(cells) else "" for _, cells in self.rows]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that some number shows beyond doubt, or else the one that the layout implies."""
        numbers = [cell for _, cells in self.rows for cell in cells if _NUMBER.fullmatch(cell)]
        clear = "".join(cell for cell in numbers if not _THOUSANDS.fullmatch(cell))
        if shown := set(clear) & set(".,"):
            return shown
        if self.delimiter == ";":
            return {","}
        # A spreadsheet writes 1.250 beside 980 only where the point groups thousands.
        columns = [" ".join(self.cells(name)) for name in self.header or ()]
        grouped = any("." in each and re.search(r"(?<![.\d])\d{3}(?!\S)", each) for each in columns)
        return set() if grouped and self.delimiter != "," else {"."}

    def number(self, line: int, column: str, cell: str) -> float:
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            fix = "write a finite number, such as 2.5"
            raise self.refusal(line, f"{column} is {cell[:40]!r}; {fix}")
        if (doubt := _THOUSANDS.fullmatch(cell)) and self._decimal_marks != {doubt[1]}:
            meanings = f"{cell}0 for a decimal, or {cell.replace(doubt[1], '')}"
            raise self.refusal(line, f"{column} is {cell}, which is ambiguous; write {meanings}")
        return value

    def measurement(self, line: int, column: str, cell: str) -> float:
        """NaN for one that failed: an empty cell, a spreadsheet's error, or nothing finite."""
        return math.nan if _FAILED.fullmatch(cell) else self.number(line, column, cell)

    def rounding(self, column: str) -> list[float]:
        """By how much each number may have been rounded, judged by the column's longest."""
        numbers = [Decimal(cell.replace(",", ".")) for cell in self.cells(column)]
        digits = max(len(number.as_tuple().digits) for number in numbers)
        last_place = min(int(number.as_tuple().exponent) for number in numbers)
        places = [max(n.adjusted() + 1 - digits, last_place) if n else last_place for n in numbers]
        return [0.5 * 10.0 ** min(place, 300) for place in places]


def _is_units(cells: list[str]) -> bool:
    """Words such as s, [pN/µm], - or 1/s, and not numbers, mistyped or failed."""
    words = [cell for cell in cells if cell not in ("", "1")]
    numeric = [
        re.match(r"[-+.,]*\d(?!/)|\D*\d{3}", word) or _FAILED.fullmatch(word) for word in words
    ]
    return bool(words) and all(not found or found[0] == "-" for found in numeric)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(line: str, delimiter: str, known: Collection[str]) -> list[str]:
    """Letter case counts only where it must, as between the time t and a temperature T."""
    spelt = _ALIASES | {name.lower(): name for name in known}
    names = _split(_UNIT.sub("", line).lstrip("#%/ "), delimiter)
    return [name if name in known else spelt.get(name.lower(), name.lower()) for name in names]


def _find_header(lines: Lines, known: Collection[str]) -> tuple[int, list[str] | None, str]:
    """The early line that names the most columns: its index, its names and its delimiter."""
    best: tuple[tuple[int, bool], int, list[str] | None, str] = ((1, False), -1, None, "")
    for index, (_, line) in enumerate(lines[:200]):
        for delimiter in " |\t,;":
            names = _names(line[:2000], delimiter, known)
            plain = not _COMMENT.match(line)
            hits = len(set(names) & set(known))
            # numpy.savetxt puts its header in a comment, but most comments are prose.
            if (plain or 2 * hits > len(names)) and (hits, plain) >= best[0]:
                best = (hits, plain), index, names, delimiter if plain and len(names) > 1 else ""
    return best[1:]


def _sniff(line: str) -> str:
    if ";" in line:
        return ";"
    return " " if re.search(r'(?i)[\d."]\s+(["\d.+-]|inf|nan)', line) else ","


def _is_title(line: str) -> bool:
    """For a table whose columns have no known names."""
    first, second = [*re.findall(r"""[^\s,;|"']+""", line), "", ""][:2]
    is_a_word = re.match(r"[^\W\d]{2}", second) and not _FAILED.fullmatch(second)
    is_a_value = re.match(r"[-+.]*\d", first) or (_FAILED.fullmatch(first) and first != "-")
    return bool(is_a_word or not is_a_value)


def _without_title(path: Path, body: Lines, known: Collection[str]) -> Lines:
    """Drops the title of a table without a header. A title is words, and has no cell for each
    column."""
    if not known:
        return [*dropwhile(lambda line: _is_title(line[1]), body)]
    line, first = body[0]
    if not re.search(r"[^\W\d_]{2}", re.sub("(?i)nan|inf", "", first)):
        return body
    if len(body) > 1:
        delimiter = _sniff(body[1][1])
        if len(_split(first, delimiter)) == len(_split(body[1][1], delimiter)):
            fix = f"name them {', '.join(known)}"
            raise InputError(f"{path}: row {line}: no column is known; {fix}")
    return body[1:]


def _require_few_rows(path: Path, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{path}: has more than the limit of {MOST_ROWS} rows; use fewer")


def read_lines(path: Path) -> Lines:
    """Those that hold anything."""
    texts = read_text(path, MOST_BYTES).split("\n")
    lines = [(number, text) for number, text in enumerate(texts, 1) if text.strip(' \t,;|"')]
    _require_few_rows(path, len(lines) - _MOST_NOTES)
    return lines


def read_table(path: Path, known: Collection[str], lines: Lines | None = None) -> Table:
    """`known` holds the names by which the header is found, if there is one. `lines` are the
    file's, if only some of them count."""
    lines = read_lines(path) if lines is None else lines
    try:
        index, header, delimiter = _find_header(lines, known)
        body = [(number, text) for number, text in lines[index + 1 :] if not _COMMENT.match(text)]
        body = [(number, re.sub(r"\s#\s.*", "", text)) for number, text in body]
        if body and header is None:
            body = _without_title(path, body, known)
        if not body:
            raise InputError(f"{path}: has no rows of values; add them")
        _require_few_rows(path, len(body))
        delimiter = delimiter if delimiter and delimiter in body[0][1] else _sniff(body[0][1])
        rows = [(number, _split(text, delimiter)) for number, text in body]
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}); save it as CSV") from None
    if header and len(rows) > 1 and _is_units(rows[0][1]) and rows[0][1][0] != "1":
        warn(f"{path}: row {rows[0][0]}: is skipped as a row of units; no value is converted")
        rows = rows[1:]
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
