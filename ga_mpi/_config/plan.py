"""From a config's content to a plan: read, filled in and checked, in one pass."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config.budget import sizes_for_budget, trajectory_seconds
from ga_mpi._config.checks import check_ends, check_feedback, check_goal, check_names, check_sizes
from ga_mpi._config.chosen import NUMERICAL_KEYS, Chosen
from ga_mpi._config.empty import check_empty_keys
from ga_mpi._config.keys import combinations, plain, set_key
from ga_mpi._config.models import (
    EXTERNAL,
    absolute_kind,
    blame,
    build_model,
    experiment,
    section_of,
)
from ga_mpi._config.modes import Mode, mode_of
from ga_mpi._config.objective import Objective, mentioned, objective_of
from ga_mpi._config.origin import Origin
from ga_mpi._config.provenance import digests_of, made_from
from ga_mpi._config.schema import EvaluationSection, Sections, validate
from ga_mpi._config.search_plan import SearchPlan, open_loop_plan, search_plan, suits_strategy
from ga_mpi._config.space import space_of
from ga_mpi._config.tables import long_tables, with_tables, with_tables_read
from ga_mpi._ground import Activity, InputError, clock, suggest
from ga_mpi._protocol import Space
from sims import Model, Setting
from sims._model import Choices, UnsolvableError, choices_of, prepare


@dataclass(frozen=True)
class Plan:
    """A checked config, as the values that the parts of a run take. A sweep's is its first run."""

    origin: Origin
    content: dict[str, Any]  # every key, with defaults filled in
    model: Model
    mode: Mode
    space: Space
    objective: Objective
    search: SearchPlan
    open_loop: SearchPlan | None  # before a network's, the search without feedback
    fresh_trajectories: int
    settle: float | None  # for how long a cycle is repeated before it counts
    chosen: Chosen
    seed: int
    checkpoint_seconds: float
    warning: str | None
    made_from: dict[str, str]  # digests of a user's own code
    runs: tuple["Plan", ...] = ()  # of a sweep
    swept: dict[str, Any] = field(default_factory=dict)  # for one run of a sweep

    def changed(self, overrides: Mapping[str, Any]) -> "Plan":
        """The user's config with these keys changed. Its defaults are found anew."""
        return make_plan(self.origin.changed(overrides))

    def varied(self, overrides: Mapping[str, Any]) -> "Plan":
        """The same run with these keys changed. All its defaults and choices stay."""
        filled_in = replace(self.origin, content=self.content, only=None)
        return replace(make_plan(filled_in.changed(overrides)), origin=self.origin)

    def choosing(self, name: str, value: float) -> "Plan":
        """The same run with this entry in its record of choices."""
        return self.varied(
            {
                NUMERICAL_KEYS[name]: value,
                f"chosen.{name}": value,
                "chosen.trajectory_seconds": None,
            }
        )


@clock.doing(Activity.COMPILING)
def make_plan(origin: Origin) -> Plan:
    try:
        check_empty_keys(origin.empty)
        origin = with_tables_read(origin)
        sweep = combinations(origin.content.get("sweep"))
        if origin.only and not 0 <= origin.only.start < len(sweep):
            fix = f"give 0 to {len(sweep) - 1}" if sweep else "leave it out"
            raise InputError(f"--index: this config has {len(sweep) or 'no'} swept runs; {fix}")
        single = replace(origin.changed({"sweep": None}), only=None)
        chosen = sweep[origin.only or slice(None)] or [{}]
        runs = [_plan_one(single.changed(each), each) for each in chosen]
    except ValueError as error:
        raise InputError(f"{origin.label}: {error}") from None
    if not sweep:
        return runs[0]
    content = plain(origin.content)  # a sweep's defaults are left to its runs
    for section, key in (("model", "kind"), ("search", "start")):
        if f"{section}.{key}" not in content["sweep"]:
            set_key(content, f"{section}.{key}", runs[0].content[section][key])
    if "search.method" not in content["sweep"]:  # a sweep of format 1 names none
        set_key(content, "search.method", content.get("search", {}).get("method", "auto"))
    return replace(runs[0], origin=origin, content=content, runs=tuple(runs), swept={})


def plan_without_model(origin: Origin, model: Model) -> Plan:
    """For reading a stored run: `model` stands in for its own, so that no code is needed."""
    try:
        plan = _plan_one(origin.changed({"feedback": None}), {}, model)
    except ValueError as error:
        raise InputError(f"{origin.label}: {error}") from None
    return replace(plan, origin=origin, content=origin.content)


def _plan_one(origin: Origin, swept: dict[str, Any], model: Model | None = None) -> Plan:
    """Raises ValueError for a mistake."""
    known = [*Sections.model_fields, "sweep"]
    if unknown := [key for key in origin.content if key not in known]:
        raise ValueError(f"{unknown[0]}: unknown key; {suggest(unknown[0], known)}")
    check_empty_keys(origin.empty)
    given = validate(Sections, origin.content)
    check_ends(given.protocol)
    kind = absolute_kind(given.model.get("kind"), origin.locate)
    parameters, start_file = given.model, {}
    if kind == "equations" and isinstance(parameters.get("start"), str):
        start_file["start"] = str(origin.locate(parameters["start"]))
    if model is None:
        model = _model(given.model | {"kind": kind} | start_file, given)
        check_empty_keys(origin.empty, type(model))
        parameters = section_of(model) if mode_of(model).simulated else {}
        if given.search.method == "strategy" and not (
            mode_of(model).noisy and mode_of(model).simulated
        ):
            raise ValueError(
                "search.method: strategy needs trajectories; use model.method: langevin"
            )
        if given.search.method == "memetic" and not mode_of(model).simulated:
            raise ValueError("search.method: an experiment gives no gradients; leave it out")
    objective = objective_of(given.objective, model, _numbers_in(parameters))
    mode = mode_of(model)
    sections = mode.filled_in(_with_start_located(origin, given.search.start), given, model)
    check_names(sections, model)
    check_goal(objective, model, mode, bool(given.protocol.periodic))
    space = space_of(sections, model, objective)
    chosen = given.chosen.valid_for(origin.content)
    fields_given = set(model.model_fields_set)
    try:
        warning = _prepare(model, space.setting, chosen, origin.label)
    except UnsolvableError as reason:
        if given.model.keys() & {"method", "resolution"}:
            raise ValueError(f"model.method: {reason}; use langevin") from None
        sampled = _plan_one(origin.changed({"model.method": "langevin"}), swept)
        return replace(sampled, origin=origin)
    chosen = _with_choices_of(model, fields_given, chosen)
    sections = sections.model_copy(update={"chosen": chosen})
    mode = mode_of(model)  # now with its lanes
    if given.search.budget and mode.noisy and mode.simulated:
        sections = _sized_for_budget(sections, origin.content, model, space)
    search = search_plan(sections, model, space, objective)
    if given.search.method == "auto" and suits_strategy(given, search, model):
        refines = bool(given.search.budget) and search.gradients
        changes = {"method": "strategy", "refine": given.search.refine or refines}
        sections = sections.model_copy(
            update={"search": sections.search.model_copy(update=changes)}
        )
        search = search_plan(sections, model, space, objective)
    if space.free_edges and (
        mode.noisy
        or not search.gradients
        or np.isfinite(space.rates).any()
        or not sections.search.refine
    ):
        needs = "an exact model with an adjoint, a search that follows it, and no max_rate"
        warning = warning or f"protocol.edges: the slices stay equal, since free ones need {needs}"
    check_sizes(sections, model, mode)
    check_feedback(sections, model, mode)
    parameters = section_of(model) if mode.simulated else {}  # now with its chosen dt
    parameters = with_tables(parameters, long_tables(origin.content["model"]))
    content = sections.model_dump(mode="json", exclude_none=True)
    if not content["chosen"]:
        del content["chosen"]
    return Plan(
        origin=origin,
        content=content | {"model": {"kind": kind, **parameters}},
        model=model,
        mode=mode,
        space=space,
        objective=objective,
        search=search,
        open_loop=open_loop_plan(sections, model, space, objective) if space.units else None,
        fresh_trajectories=sections.evaluation.trajectories,
        settle=sections.protocol.settle,
        chosen=sections.chosen,
        seed=sections.seed,
        checkpoint_seconds=sections.checkpoint_seconds,
        warning=warning,
        made_from=made_from(type(model)) | digests_of(start_file.values()),
        swept=swept,
    )


def _sized_for_budget(
    sections: Sections, given: dict[str, Any], model: Model, space: Space
) -> Sections:
    """With the counts of trajectories that the config does not give, also in the model."""
    seconds = sections.chosen.trajectory_seconds or trajectory_seconds(model, sections, space)
    chosen = sections.chosen.model_copy(update={"trajectory_seconds": seconds})
    sections = sections.model_copy(update={"chosen": chosen})
    for_a_mutant, for_result = sizes_for_budget(model, sections, space)
    if "trajectories" not in given["model"]:
        model.trajectories = for_a_mutant
    if "trajectories" in given.get("evaluation", {}):
        return sections
    return sections.model_copy(update={"evaluation": EvaluationSection(trajectories=for_result)})


def _model(section: dict[str, Any], given: Sections) -> Model:
    controls = given.protocol.declared
    if section["kind"] == EXTERNAL:
        return experiment(section, list(given.protocol.columns), mentioned(given.objective))
    has_variance = re.search(r"\bvariance\s*\(", repr(given.objective))
    if special := [name for name, c in given.protocol.controls.items() if c.constant or c.grid]:
        is_exact = section.get("method") == "exact"
        sampled = {"method": "langevin"}
        model = build_model(section | sampled if is_exact else sampled | section, controls)
        if is_exact:
            problem = f"exact cannot learn a constant or a grid, such as {special[0]}"
            raise ValueError(f"model.method: {problem}; use langevin")
        return model
    needs_a_density = has_variance or "total_variation" in mentioned(given.objective)
    if needs_a_density and section["kind"] == "equations" and not given.feedback:
        with suppress(ValueError):  # a mistake is named below
            if mode_of(model := build_model({"resolution": 1} | section, controls)).on_grid:
                return model
    if given.feedback or has_variance:  # they need noise
        section = {"method": "langevin"} | section
    return build_model(section, controls)


def _numbers_in(section: dict[str, Any]) -> dict[str, float]:
    """The parameters of a model, which a goal may name."""
    keys = {key: value for key, value in section.items() if key not in Model.model_fields}
    named = keys | keys["parameters"] if isinstance(keys.get("parameters"), dict) else keys
    return {name: value for name, value in named.items() if isinstance(value, int | float)}


def _with_start_located(origin: Origin, start: str) -> dict[str, Any]:
    if start == "linear" or not (Path(start).is_absolute() or (origin.folder / start).exists()):
        return origin.content
    return origin.changed({"search.start": str(origin.locate(start))}).content


def _with_choices_of(model: Model, fields_given: set[str], chosen: Chosen) -> Chosen:
    """The record, with what the model has just chosen in `prepare`."""
    fields = type(model).model_fields
    new = {fields[name].alias or name: name for name in model.model_fields_set - fields_given}
    choices = {key: getattr(model, new[key]) for key in new.keys() & NUMERICAL_KEYS.keys()}
    choices["lanes"] = choices_of(model).lanes
    if "dt" in choices:
        choices["coarseness"] = choices_of(model).coarseness
    return chosen.model_copy(update=choices)


def _prepare(model: Model, setting: Setting, chosen: Chosen, label: str) -> str | None:
    """A ValueError is the model's refusal. Any other exception is a mistake in its code."""
    with blame(model, InputError):
        try:
            return prepare(model, setting, Choices(chosen.coarseness, chosen.lanes))
        except ValueError as error:
            refusal = error
    if isinstance(refusal, UnsolvableError):
        raise refusal
    raise InputError(f"{label}: {refusal}")
