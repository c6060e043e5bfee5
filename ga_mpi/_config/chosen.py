"""The record of a run's numerical choices: which of them ga-mpi made, and not the user.

A config holds each value under its usual key. Its section `chosen` repeats those that ga-mpi chose,
so a stored config runs again exactly as it first did. Only they may be mended by a check. An entry
lapses once its key holds another value, since the user has then given one.
"""

from typing import Any, Literal

from pydantic import Field

from ga_mpi._config.section import Section

# The usual key of each entry that has one.
NUMERICAL_KEYS = {
    "dt": "model.dt",
    "settle": "model.settle",
    "resolution": "model.resolution",
    "cycle_settle": "protocol.settle",
}


def value_at(content: dict[str, Any], dotted: str) -> Any:
    section, key = dotted.split(".")
    return content.get(section, {}).get(key)


class Chosen(Section):
    dt: float | None = None
    settle: float | None = None
    resolution: float | None = None
    cycle_settle: float | None = None
    coarseness: float | None = Field(default=None, ge=1)  # by which a search may lengthen dt
    trajectory_seconds: float | None = Field(default=None, gt=0)  # by which a budget is counted
    lanes: Literal[8, 16] | None = None  # of a crowd's kernel, which key its noise

    def valid_for(self, content: dict[str, Any]) -> "Chosen":
        """Without the entries that have lapsed."""
        lapsed = [
            name
            for name, key in NUMERICAL_KEYS.items()
            if getattr(self, name) != value_at(content, key)
        ]
        valid = self.model_copy(update=dict.fromkeys(lapsed))
        # No step is longer than a dt that the user gave.
        if "dt" in lapsed and self.dt:  # the cost follows the step
            valid = valid.model_copy(update={"trajectory_seconds": None})
        return valid if valid.dt else valid.model_copy(update={"coarseness": None})
