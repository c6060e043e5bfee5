"""A config as it was given, and where it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ga_mpi._config.chosen import NUMERICAL_KEYS
from ga_mpi._config.keys import KeyPath, copied, empty_keys, path_of, plain, set_key
from ga_mpi._ground import InputError

_CHOSEN_AS = {key: name for name, key in NUMERICAL_KEYS.items()}


@dataclass(frozen=True)
class Origin:
    """A config as it was given. Unlike a plan, it can be sent to another rank."""

    content: dict[str, Any]
    name: str
    label: str  # for messages
    folder: Path  # where its paths start
    only: slice | None = None  # of a sweep's runs, for a task of a job array
    empty: tuple[KeyPath, ...] = ()  # keys without a value, which `content` leaves out

    def locate(self, name: str) -> Path:
        """A path in the config. One in a run's own config may have moved with that run."""
        path = (self.folder / Path(name).expanduser()).resolve()
        if self.name == "config" and not path.exists():
            for first in range(1, len(path.parts)):
                for folder in (self.folder, *self.folder.parents):
                    if (moved := folder.joinpath(*path.parts[first:])).exists():
                        return moved
        return path

    def changed(self, overrides: Mapping[str, Any]) -> "Origin":
        content = copied(self.content)
        empty = self.empty
        for key, value in overrides.items():
            try:
                set_key(content, key, value)
            except ValueError as error:
                raise InputError(f"{self.label}: {error}") from None
            if isinstance(content.get("sweep"), dict):
                content["sweep"].pop(key, None)  # a key that is set is no longer swept
            if isinstance(content.get("chosen"), dict) and key in _CHOSEN_AS:
                content["chosen"].pop(_CHOSEN_AS[key], None)  # and it is the user's
            replaced = path_of(key)
            empty = tuple(path for path in empty if path[: len(replaced)] != replaced)
        return replace(self, content=plain(content), empty=(*empty, *empty_keys(content)))
