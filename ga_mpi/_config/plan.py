"""A config: read, overridden, given its defaults, and checked as a whole."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config.checks import check_feedback, check_names, check_sizes
from ga_mpi._config.keys import combinations, plain, set_key
from ga_mpi._config.models import (
    EXTERNAL,
    absolute_kind,
    blame,
    build_model,
    external_model,
    source_file,
)
from ga_mpi._config.objective import DURATION, Objective
from ga_mpi._config.schema import Sections, validate
from ga_mpi._config.yaml import read_yaml
from ga_mpi._ground.errors import InputError, suggest
from ga_mpi._ground.shipped import find_file
from sims import Model, Setting


def _objective(given: Sections) -> Objective:
    goal = given.objective
    weights = {goal.minimize: 1.0} if isinstance(goal.minimize, str) else goal.minimize
    return Objective(weights, goal.subject_to)


def _model(section: dict[str, Any], given: Sections) -> Model:
    if section["kind"] == EXTERNAL:
        measured = [name for name in _objective(given).names if name != DURATION]
        return external_model(section, list(given.protocol.controls), measured)
    return build_model({"method": "langevin"} | section if given.feedback else section)


def _with_defaults(raw: dict[str, Any], given: Sections, model: Model) -> Sections:
    """Those that depend on what a score costs and on whether it is noisy."""
    population = given.search.population
    search: dict[str, Any] = {"parents": max(population // 10, 1)}
    defaults = {"search": search}
    if given.model["kind"] == EXTERNAL:
        search |= {"population": 10, "generations": 20, "mutation": 0.4, "patience": 0}
        defaults |= {"network": {"units": 2}, "protocol": {"slices": 20}}
    elif model.method != "exact":
        defaults["evaluation"] = {"trajectories": min(10 * model.trajectories, 10**8)}
        if not given.feedback:  # a policy has too many weights for a small family to learn
            search["families"] = min(max(population // 7, 1), 8)
    elif given.search.method == "adaptive":
        population = population if "population" in given.search.model_fields_set else 96
        search |= {"population": population, "families": min(max(population // 12, 1), 8)}
        search |= {"patience": 25, "refine": True}
    filled = raw | {key: values | raw.get(key, {}) for key, values in defaults.items()}
    if model.method != "exact":
        filled["search"]["refine"] = False
    return validate(Sections, filled)


def _setting(given: Sections, model: Model) -> Setting:
    controls = [given.protocol.controls[name] for name in model.controls]
    rows = [(c.initial, np.nan if c.final == "free" else c.final, *c.bounds) for c in controls]
    initial, final, lower, upper = np.array(rows).T.copy()
    goal = frozenset(_objective(given).names)
    return Setting(initial, final, lower, upper, given.protocol.duration, goal)


class Config:
    """A checked config; `load_config` makes one. For a sweep, it describes the first run.

    Public: `name`, `model`, `controls`, `setting`, `to_dict` and `replace`.
    """

    def __init__(self, raw: dict[str, Any], name: str, source: str, folder: Path) -> None:
        self.name, self._source, self._folder, self._raw = name, source, folder, raw
        try:
            self._combinations = combinations(raw.get("sweep"))
            self._settle(self._single(self._combinations[0] if self._combinations else {}))
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        self._runs = [
            Config(self._single(each), name, source, folder) for each in self._combinations
        ]

    def to_dict(self) -> dict[str, Any]:
        """Every key, with defaults filled in. A sweep's defaults are left to its runs."""
        if self._combinations:
            filled = copy.deepcopy(self._raw)
            for key, value in (
                ("model.kind", self._sections.model["kind"]),
                ("search.start", self._start),
            ):
                if key not in filled["sweep"]:
                    set_key(filled, key, value)
            return filled
        filled = self._sections.model_dump(mode="json", exclude_none=True, exclude={"model"})
        filled["search"]["start"] = self._start
        parameters = {} if self._external else self.model.model_dump(mode="json")
        return {"model": {"kind": self._sections.model["kind"], **parameters}, **filled}

    def replace(self, overrides: Mapping[str, Any]) -> "Config":
        """A config with these dotted keys changed."""
        return _overridden(self._raw, overrides, self.name, self._source, self._folder)

    def _single(self, combination: dict[str, Any]) -> dict[str, Any]:
        raw = copy.deepcopy({key: value for key, value in self._raw.items() if key != "sweep"})
        for key, value in combination.items():
            set_key(raw, key, value)
        return raw

    def _settle(self, raw: dict[str, Any]) -> None:
        for key in raw.keys() - Sections.model_fields.keys():
            raise ValueError(
                f"{key}: unknown key; {suggest(key, [*Sections.model_fields, 'sweep'])}"
            )
        given = validate(Sections, raw)
        raw["model"]["kind"] = absolute_kind(given.model.get("kind"), self._folder)
        self.model, self.controls = _model(raw["model"], given), tuple(given.protocol.controls)
        self._external, self._objective = raw["model"]["kind"] == EXTERNAL, _objective(given)
        self._sections = _with_defaults(raw, given, self.model)
        self._start = given.search.start
        if self._start != "linear" and (path := self._folder / self._start).exists():
            self._start = str(path.resolve())
        check_names(self._sections, self.model, self._objective)
        self.setting = _setting(given, self.model)
        rates = [given.protocol.controls[name].max_rate for name in self.model.controls]
        self._rates = np.array([rate or np.inf for rate in rates])
        self._warning = self._prepare()
        check_sizes(self._sections, self.model)
        check_feedback(self._sections, self.model)

    def _prepare(self) -> str | None:
        with blame(source_file(self.model), InputError):
            try:
                return self.model.prepare(self.setting)
            except ValueError as refusal:
                raise InputError(f"{self._source}: {refusal}") from None


def _overridden(
    raw: Mapping[str, Any], overrides: Mapping[str, Any], name: str, source: str, folder: Path
) -> Config:
    changed = plain(raw)
    for key, value in overrides.items():
        try:
            set_key(changed, key, plain(value))
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        if isinstance(changed.get("sweep"), dict):
            changed["sweep"].pop(key, None)  # a key that is set is no longer swept
    return Config(changed, name, source, folder)


ConfigSource = Config | str | Path | Mapping[str, Any]


def load_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """From a file, a shipped config's name or a dict. `overrides` maps dotted keys to values."""
    if isinstance(source, Config):
        return source.replace(overrides) if overrides else source
    if isinstance(source, Mapping):
        return _overridden(source, overrides or {}, "run", "config", Path.cwd())
    path = find_file(source, "configs")
    return _overridden(
        read_yaml(path), overrides or {}, path.stem, str(source), path.resolve().parent
    )
