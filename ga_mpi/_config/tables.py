"""`model.tables`. A file's rows take its place in the config, and so in the run's folder."""

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config.origin import Origin
from ga_mpi._config.schema import validate
from ga_mpi._config.table_files import TableFile, rows_in
from ga_mpi._config.yaml import Text

_MOST_INLINE = 1000  # rows; more would make config.yaml slow to read
_STORED = re.compile(r"tables/[0-9a-f]{16}\.dat")


class LongTable(Text):
    """The path of its copy in a run's folder, which is named by its rows."""

    rows: np.ndarray
    source: dict[str, Any]  # as a config would name its file

    def as_text(self) -> str:
        return "".join(f"{x!r} {y!r}\n" for x, y in self.rows.tolist())


def _read(origin: Origin, key: str, entry: Any) -> Any:
    given = validate(
        TableFile, entry if isinstance(entry, dict) else {"file": str(entry)}, f"{key}."
    )
    if not (path := origin.locate(given.file)).is_file():
        raise ValueError(f"{key}: there is no file {path}; give its path from the config's folder")
    rows = rows_in(path, given)
    table = LongTable(f"tables/{hashlib.sha256(rows.tobytes()).hexdigest()[:16]}.dat")
    if _STORED.fullmatch(given.file) and given.file != table:
        raise ValueError(f"{key}: {path} is damaged; name the table's first file again")
    table.rows = rows
    table.source = given.model_dump(mode="json", exclude_none=True) | {"file": str(path)}
    return table if len(rows) > _MOST_INLINE else rows.tolist()


def _tables_in(section: Any) -> dict[str, Any]:
    tables = section.get("tables") if isinstance(section, dict) else None
    return tables if isinstance(tables, dict) else {}


def with_tables_read(origin: Origin) -> Origin:
    files = {
        f"model.tables.{name}": each
        for name, each in _tables_in(origin.content.get("model")).items()
        if isinstance(each, str | Path | dict) and not isinstance(each, LongTable)
    }
    return origin.changed({key: _read(origin, key, each) for key, each in files.items()})


def long_tables(section: Any) -> dict[str, LongTable]:
    """Those of a config's model."""
    return {name: each for name, each in _tables_in(section).items() if isinstance(each, LongTable)}


def with_tables(section: dict[str, Any], tables: dict[str, Any]) -> dict[str, Any]:
    """A model's section, with these in place of its own."""
    return section | {"tables": section["tables"] | tables} if tables else section
