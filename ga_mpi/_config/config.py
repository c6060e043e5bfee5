"""A config as users hold it: the public face of a plan."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ga_mpi._config.origin import Origin
from ga_mpi._config.plan import Plan, make_plan
from ga_mpi._config.yaml import parse_yaml, read_yaml
from ga_mpi._ground import find_file


class Config:
    """A checked config; `load_config` makes one. For a sweep, it describes the first run."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.name, self.model = plan, plan.origin.name, plan.model
        self.controls, self.setting = plan.space.columns, plan.space.setting

    def to_dict(self) -> dict[str, Any]:
        """Every key, with defaults filled in. A sweep's defaults are left to its runs."""
        return copy.deepcopy(self._plan.content)

    def replace(self, overrides: Mapping[str, Any]) -> "Config":
        """A config with these dotted keys changed."""
        return Config(self._plan.changed(overrides))


ConfigSource = Config | str | Path | Mapping[str, Any]


def load_plan(
    source: ConfigSource, overrides: Mapping[str, Any] | None = None, only: slice | None = None
) -> Plan:
    if isinstance(source, Config):
        return source._plan.changed(overrides) if overrides else source._plan
    if isinstance(source, Mapping):
        origin = Origin(dict(source), "run", "config", Path.cwd())
    else:
        path = find_file(source, "configs")
        origin = Origin(read_yaml(path), path.stem, str(source), path.resolve().parent, only)
    return make_plan(origin.changed(overrides or {}))


def submitted_plan(path: Path, text: str, only: slice | None) -> Plan:
    """The config as a job script holds it. Its file still gives its name, and where paths start."""
    path = path if path.is_absolute() else find_file(path, "configs")
    return make_plan(Origin(parse_yaml(text, str(path)), path.stem, str(path), path.parent, only))


def load_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """A checked config from a file, a shipped name or a dict. `overrides` maps dotted keys to
    values."""
    return Config(load_plan(source, overrides))
