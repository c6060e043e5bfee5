"""A config: read, overridden, given its defaults, and checked as a whole."""

import copy
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._errors import InputError, suggest
from ga_mpi._models import EXTERNAL, absolute_kind, blame, build_model, external_model, source_file
from ga_mpi._objective import DURATION, Objective
from ga_mpi._schema import Sections, validate
from ga_mpi._shipped import find_file
from ga_mpi._yaml import read_yaml
from sims import Model, Setting

MOST_STEPS, MOST_RUNS, MOST_WEIGHTS, MOST_VALUES = 10**8, 2000, 2000, 5 * 10**7


def _set(raw: dict[str, Any], dotted: str, value: Any) -> None:
    """None removes the key. Under `sweep`, the rest of the dotted name is one key."""
    *parents, last = dotted.split(".", 1) if dotted.startswith("sweep.") else dotted.split(".")
    for depth, parent in enumerate(parents):
        if raw.get(parent) is None:
            raw[parent] = {}
        raw = raw[parent]
        if not isinstance(raw, dict):
            raise ValueError(
                f"{dotted}: {parent} holds no keys; set {'.'.join(parents[: depth + 1])} as a whole"
            )
    if value is None:
        raw.pop(last, None)
    else:
        raw[last] = copy.deepcopy(value)


def _plain(value: Any) -> Any:
    """A copy in YAML's types, in which an empty key is an absent one."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(each) for each in value]
    return (
        value.item()
        if isinstance(value, np.generic)
        else str(value)
        if isinstance(value, Path)
        else value
    )


def combinations(sweep: Any) -> list[dict[str, Any]]:
    if not sweep:
        return []
    if not isinstance(sweep, dict):
        raise ValueError("sweep: it should map keys to lists, as in {seed: [0, 1, 2]}")
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise ValueError(
                f"sweep.{key}: give a dotted key and a list, as in model.particles: [1, 12]"
            )
    if (runs := math.prod(map(len, sweep.values()))) > MOST_RUNS:
        raise ValueError(f"sweep: {runs} runs are past the limit of {MOST_RUNS}; split the sweep")
    for key, values in sweep.items():
        if any(value in values[:i] for i, value in enumerate(values)):
            raise ValueError(f"sweep.{key}: a value is listed twice; remove one")
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def _defaults(given: Sections, model: Model) -> dict[str, Any]:
    """Those that depend on what a score costs and on whether it is noisy."""
    search = given.search
    if given.model["kind"] == EXTERNAL:
        sizes = {"population": 10, "generations": 20, "mutation": 0.4, "patience": 0}
        defaults = {"search": sizes, "network": {"units": 2}, "protocol": {"slices": 20}}
    elif model.method == "exact" and search.method == "adaptive":
        population = search.population if "population" in search.model_fields_set else 96
        families = min(max(population // 12, 1), 8)
        defaults = {
            "search": {
                "population": population,
                "families": families,
                "patience": 25,
                "refine": True,
            }
        }
    else:
        defaults = {
            "search": {},
            "evaluation": {"trajectories": min(10 * model.trajectories, 10**8)},
        }
    defaults["search"]["parents"] = max(search.population // 10, 1)
    return defaults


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
                    _set(filled, key, value)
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
            _set(raw, key, value)
        return raw

    def _settle(self, raw: dict[str, Any]) -> None:
        for key in raw.keys() - Sections.model_fields.keys():
            raise ValueError(
                f"{key}: unknown key; {suggest(key, [*Sections.model_fields, 'sweep'])}"
            )
        given = validate(Sections, raw)
        section = raw["model"] = given.model | {
            "kind": absolute_kind(given.model.get("kind"), self._folder)
        }
        goal = given.objective
        weights = {goal.minimize: 1.0} if isinstance(goal.minimize, str) else goal.minimize
        self._objective = Objective(weights, goal.subject_to)
        self._external = section["kind"] == EXTERNAL
        if self._external:
            measured = [name for name in self._objective.names if name != DURATION]
            self.model = external_model(section, list(given.protocol.controls), measured)
        else:
            self.model = build_model(
                section | ({"method": section.get("method", "langevin")} if given.feedback else {})
            )
        for key, defaults in _defaults(given, self.model).items():
            raw[key] = defaults | raw.get(key, {})
        self._sections = validate(Sections, raw)
        start = self._folder / Path(self._sections.search.start).expanduser()
        self._start = str(start.resolve()) if start.exists() else self._sections.search.start
        self.controls = tuple(given.protocol.controls)
        self._check_names()
        controls = [given.protocol.controls[name] for name in self.model.controls]
        self._rates = np.array([each.max_rate or np.inf for each in controls])
        rows = [(c.initial, np.nan if c.final == "free" else c.final, *c.bounds) for c in controls]
        initial, final, lower, upper = np.array(rows).T.copy()
        self.setting = Setting(
            initial, final, lower, upper, given.protocol.duration, frozenset(self._objective.names)
        )
        self._warning = self._prepare()
        self._check_sizes()
        self._check_feedback()

    def _prepare(self) -> str | None:
        with blame(source_file(self.model), InputError):
            try:
                return self.model.prepare(self.setting)
            except ValueError as refusal:
                raise InputError(f"{self._source}: {refusal}") from None

    def _check_names(self) -> None:
        model, objective = self.model, self._objective
        for name in self.controls:
            if name not in model.controls:
                raise ValueError(
                    f"protocol.controls.{name}: unknown control; {suggest(name, model.controls)}"
                )
        for name in set(model.controls) - set(self.controls):
            raise ValueError(
                f"protocol.controls.{name}: is missing; add it, or hold it with {{fixed: VALUE}}"
            )
        known = [*model.observables, *model.distances, DURATION]
        for key, names in (("minimize", objective.weights), ("subject_to", objective.limits)):
            for name in names.keys() - known:
                raise ValueError(
                    f"objective.{key}: unknown observable {name}; {suggest(name, known)}"
                )
        if not objective.weights or objective.names == [DURATION]:
            raise ValueError(
                "objective: names no observable; minimize one, or limit one under subject_to"
            )
        for names in (self.controls, model.observables):
            for name in names:
                if not name.isidentifier() or name.lower() in ("t", "time", "protocol", DURATION):
                    raise ValueError(
                        f"{name}: cannot head a column; use another name of letters, digits and _"
                    )
            if len({name.lower() for name in names}) < len(names):
                raise ValueError(
                    f"{', '.join(names)}: names differ only in letter case; rename one"
                )

    def _check_sizes(self) -> None:
        sections, setting, search = self._sections, self.setting, self._sections.search
        if self.model.method != "exact" and setting.duration / self.model.dt > MOST_STEPS:
            raise ValueError(
                f"protocol.duration: takes more than {MOST_STEPS:.0e} steps; shorten it or raise model.dt"
            )
        for name, change, rate in zip(
            self.model.controls, abs(setting.final - setting.initial), self._rates, strict=True
        ):
            if change > rate * setting.duration * (1 + 1e-12):
                least = change / setting.duration
                raise ValueError(
                    f"protocol.controls.{name}.max_rate: cannot reach final; use at least {least:g}"
                )
        if search.method == "adaptive" and search.population < 4 * search.families:
            raise ValueError(
                f"search.population: use at least {4 * search.families}, four for each family"
            )
        if search.parents >= search.population:
            raise ValueError(
                "search.parents: leaves no room for mutants; use fewer than search.population"
            )
        if search.refine and self.model.method != "exact":
            raise ValueError("search.refine: needs model.method: exact; remove it")
        outputs = len(self.controls) * (1 + bool(sections.feedback) * len(self.model.measurements))
        weights = (sections.network.units + 2) * (outputs + 2)
        if weights > MOST_WEIGHTS or search.families * weights**2 > MOST_VALUES:
            raise ValueError(
                f"network.units: {weights} weights are too many; use fewer units or families"
            )
        if search.population * sections.protocol.slices * outputs > MOST_VALUES:
            raise ValueError(
                f"search.population: its protocols hold over {MOST_VALUES:.0e} values; use fewer"
            )

    def _check_feedback(self) -> None:
        feedback, known = self._sections.feedback, self.model.measurements
        if not feedback:
            return
        if not known or self.model.method == "exact":
            raise ValueError("feedback: needs a model with measurements and model.method: langevin")
        if feedback.times > self._sections.protocol.slices:
            raise ValueError(
                f"feedback.times: needs a slice for each; set protocol.slices to {feedback.times} or more"
            )
        if np.isfinite(self._rates).any():
            raise ValueError("feedback: cannot be combined with max_rate; remove one of them")
        for name in feedback.noise.keys() - known if isinstance(feedback.noise, dict) else ():
            raise ValueError(f"feedback.noise.{name}: unknown measurement; {suggest(name, known)}")


def _overridden(
    raw: Mapping[str, Any], overrides: Mapping[str, Any], name: str, source: str, folder: Path
) -> Config:
    changed = _plain(raw)
    for key, value in overrides.items():
        try:
            _set(changed, key, _plain(value))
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
