"""timing.json: where a run's time went, for each command that worked on it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ga_mpi._ground import Activity, clock, warn


def read_timing(folder: Path) -> list[dict[str, Any]]:
    """Each entry has the `ranks`, and the `seconds` of each activity."""
    path = folder / "timing.json"
    if not path.exists():
        return []
    with suppress(ValueError, KeyError, TypeError):
        return [
            {
                "ranks": int(each["ranks"]),
                "seconds": {k: float(each["seconds"][k]) for k in Activity},
            }
            for each in json.loads(path.read_bytes())
        ]
    warn(f"{path}: is damaged, so its times are left out")
    return []


def timing_with_this_command(folder: Path, ranks: int) -> str:
    """The file's new text."""
    seconds = {activity: round(each, 3) for activity, each in clock.take().items()}
    entries = [*read_timing(folder), {"ranks": ranks, "seconds": seconds}]
    return json.dumps(entries, indent=2) + "\n"
