"""The files of `model.tables`. Their rows take their place in the config, and so in its folder."""

from pathlib import Path

from ga_mpi._config.origin import Origin
from ga_mpi._ground import read_table


def _rows(path: Path, key: str) -> list[list[float]]:
    if not path.is_file():
        raise ValueError(f"{key}: there is no file {path}; give its path from the config's folder")
    table = read_table(path, ())
    rows = []
    for line, cells in table.rows:
        if len(cells) != 2:
            fix = "give two, and with decimal commas separate them by a semicolon"
            raise table.refusal(line, f"has {len(cells)} values; {fix}")
        rows.append([table.number(line, f"column {k}", cell) for k, cell in enumerate(cells, 1)])
    return rows


def with_tables_read(origin: Origin) -> Origin:
    model = origin.content.get("model")
    tables = model.get("tables") if isinstance(model, dict) else None
    if not isinstance(tables, dict):
        return origin
    files = {
        f"model.tables.{k}": each for k, each in tables.items() if isinstance(each, str | Path)
    }
    return origin.changed(
        {key: _rows(origin.locate(str(file)), key) for key, file in files.items()}
    )
