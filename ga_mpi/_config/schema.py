"""The sections of a config: their keys, defaults and limits, and the wording of mistakes."""

import math
import re
import typing
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from ga_mpi._config.chosen import Chosen
from ga_mpi._config.section import Section
from ga_mpi._ground import suggest
from sims._expressions import WORKED_OUT, Number, worked_out
from sims._model import Controls, Pattern

Schema = TypeVar("Schema", bound=BaseModel)
MOST_NODES = 1024
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
Positive = Annotated[float, Field(gt=0), WORKED_OUT]


class Control(Section):
    initial: Number | None = None  # a cycle has neither
    final: Number | Literal["free"] | None = None
    bounds: tuple[Number, Number]
    max_rate: Positive | None = None
    constant: bool | None = None
    grid: list[Annotated[int, Field(ge=2)]] | None = Field(default=None, min_length=1, max_length=3)
    over: list[tuple[Number, Number]] | None = None

    @field_validator("constant")
    @classmethod
    def _false_is_absent(cls, given: Any) -> Any:
        return given or None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if self.constant and (self.max_rate or isinstance(self.final, float)):
            raise ValueError("a constant has no max_rate and no final value; remove them")
        if self.grid and math.prod(self.grid) > MOST_NODES:
            raise ValueError(f"grid has {math.prod(self.grid)} nodes; use {MOST_NODES} at most")
        if self.over and len(self.over) != len(self.grid or ()):
            raise ValueError("over needs a grid, and has a [low, high] for each of its axes")
        if any(low >= high for low, high in self.over or ()):
            raise ValueError("over has an empty range; write [low, high]")
        return self

    @model_validator(mode="before")
    @classmethod
    def _expand_fixed(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "fixed" not in given:
            return given
        value = worked_out(given["fixed"])
        if len(given) > 1 or not isinstance(value, int | float):
            raise ValueError("a fixed control has one number and no other key; write {fixed: 5}")
        return {"initial": value, "final": value, "bounds": [value, value]}

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        low, high = self.bounds
        if low > high:
            raise ValueError(f"bounds are reversed; write [{high:g}, {low:g}]")
        for key, value in (("initial", self.initial), ("final", self.final)):
            if isinstance(value, float) and not low <= value <= high:
                problem = f"{key} {value:g} lies outside the bounds [{low:g}, {high:g}]"
                raise ValueError(f"{problem}; move it or widen them")
        return self


class ProtocolSection(Section):
    duration: Positive | tuple[Positive, Positive]
    slices: int = Field(default=100, ge=1, le=1000)
    hold: Annotated[float, Field(ge=0), WORKED_OUT] | None = None
    edges: Literal["equal", "free"] | None = None
    periodic: bool | None = None
    settle: Positive | None = None
    controls: dict[str, Control] = Field(min_length=1, max_length=16)

    @field_validator("hold", "periodic")
    @classmethod
    def _nothing_is_absent(cls, given: Any) -> Any:
        """So that a config that spells out the default is the same run."""
        return given or None

    @field_validator("edges")
    @classmethod
    def _equal_is_absent(cls, given: Any) -> Any:
        return None if given == "equal" else given

    @field_validator("duration")
    @classmethod
    def _in_order(cls, given: Any) -> Any:
        if isinstance(given, tuple) and given[0] > given[1]:
            raise ValueError(f"the range is reversed; write [{given[1]:g}, {given[0]:g}]")
        return given

    @property
    def declared(self) -> Controls:
        """Each control's pattern, if it is one."""
        return {
            name: Pattern(name, tuple(each.grid), tuple(each.over or ())) if each.grid else None
            for name, each in self.controls.items()
        }

    @property
    def columns(self) -> dict[str, Control]:
        """The controls, with one for each node of a pattern."""
        columns: dict[str, Control] = {}
        for name, pattern in self.declared.items():
            for column in pattern.nodes if pattern else [name]:
                if columns.setdefault(column, self.controls[name]) is not self.controls[name]:
                    raise ValueError(f"protocol.controls.{column}: is also a node; rename one")
        return columns

    @property
    def longest(self) -> float:
        return self.duration[1] if isinstance(self.duration, tuple) else self.duration


class ObjectiveSection(Section):
    minimize: str | dict[str, float] | None = None
    maximize: str | dict[str, float] | None = None
    subject_to: dict[str, Number | tuple[Number | None, Number | None]] = Field(default={})
    definitions: dict[str, str] | None = Field(default=None, max_length=30)

    @field_validator("subject_to")
    @classmethod
    def _in_order(cls, limits: dict[str, Any]) -> dict[str, Any]:
        for name, given in limits.items():
            if isinstance(given, tuple) and None not in given and given[0] >= given[1]:
                raise ValueError(f"{name}: nothing lies within {list(given)}; write [low, high]")
        return limits

    @model_validator(mode="after")
    def _has_one_goal(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give either minimize or maximize")
        return self

    @property
    def weights(self) -> dict[str, float]:
        goal = self.minimize or self.maximize or {}
        return {goal: 1.0} if isinstance(goal, str) else goal


class NetworkSection(Section):
    units: int = Field(default=16, ge=1, le=128)


def core_seconds(budget: object) -> float:
    """From a text such as `2 core-minutes`. Raises ValueError."""
    number = r"(\d{1,12}\.?\d*(?:e[-+]?\d)?|\.\d+)"
    found = re.fullmatch(
        rf"{number} *(?:core|cpu)[- ]?(second|minute|hour|day)s?", str(budget)[:60].strip().lower()
    )
    if not found or not float(found[1]):
        raise ValueError(f"found {str(budget)[:60]!r}; write 2 core-minutes, or 500 core-hours")
    return float(found[1]) * _SECONDS[found[2]]


class SearchSection(Section):
    method: Literal["auto", "memetic", "strategy", "surrogate", "racing", "adaptive", "plain"] = (
        "auto"
    )
    population: int = Field(default=50, ge=4, le=10_000)
    generations: int = Field(default=200, ge=1, le=10**7)
    families: int = Field(default=1, ge=1, le=64)
    parents: int = Field(default=5, ge=1)
    mutation: float = Field(default=0.3, gt=0, le=10)
    patience: int = Field(default=100, ge=0, le=10_000)
    step_trajectories: int | None = Field(default=None, ge=1, le=10**8)
    refine: bool = False
    start: str = "linear"
    budget: str | None = None

    @field_validator("budget", mode="before")
    @classmethod
    def _is_a_time(cls, given: Any) -> Any:
        if given is not None:
            core_seconds(given)
        return given


class FeedbackSection(Section):
    times: int = Field(ge=1)
    noise: Number | dict[str, Number] = 0.0
    policy: Literal["linear", "network"] | None = None

    @field_validator("policy")
    @classmethod
    def _linear_is_absent(cls, given: Any) -> Any:
        return None if given == "linear" else given

    @field_validator("noise")
    @classmethod
    def _not_negative(cls, noise: float | dict[str, float]) -> float | dict[str, float]:
        if min(noise.values() if isinstance(noise, dict) else [noise], default=0) < 0:
            raise ValueError("this is a standard deviation; use 0 or more")
        return noise


class EvaluationSection(Section):
    trajectories: int = Field(default=10_000, ge=2, le=10**8)


class Sections(Section):
    model: dict[str, Any]
    protocol: ProtocolSection
    objective: ObjectiveSection
    network: NetworkSection = NetworkSection()
    search: SearchSection = SearchSection()
    feedback: FeedbackSection | None = None
    evaluation: EvaluationSection = EvaluationSection()
    seed: int = Field(default=0, ge=0, lt=2**63)
    checkpoint_seconds: float = Field(default=8, ge=0)
    chosen: Chosen = Chosen()


def _locate(schema: Any, location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """An error's dotted key, without pydantic's names for union members, and the keys beside it."""
    parts, beside = [], []
    for part in location:
        members = [each for each in typing.get_args(schema) if each is not type(None)]
        if isinstance(schema, type) and issubclass(schema, BaseModel):
            fields = {each.alias or name: each for name, each in schema.model_fields.items()}
            beside = list(fields)
            schema = fields[str(part)].annotation if part in fields else None
        elif typing.get_origin(schema) is dict:
            schema = members[1]
        elif len(members) == 1 and isinstance(part, str):
            beside = list(getattr(members[0], "model_fields", ()))
            schema = None
        else:
            break
        parts.append(str(part))
    return ".".join(parts), beside


def validate(schema: type[Schema], given: Any, prefix: str = "") -> Schema:
    """Raises ValueError with one line: the key, the mistake and the fix."""
    try:
        return schema.model_validate(given)
    except ValidationError as failure:
        # A misspelt key is also a missing one; the misspelling is the better hint.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    error = errors[0]
    key, beside = _locate(schema, error["loc"])
    found = repr(error["input"])[:60]
    if error["type"] == "extra_forbidden":
        problem = f"unknown key; {suggest(error['loc'][-1], beside)}"
    elif key.endswith(".bounds") and (error["type"] != "missing" or error["loc"][-1] != "bounds"):
        problem = f"found {found}; write two numbers, as in [1, 7.5]"
    elif key == "protocol.duration" and isinstance(error["input"], list):
        problem = f"found {found}; write one positive number, or two as in [0.5, 8]"
    elif error["type"] == "missing":
        problem = "is missing; add it"
    elif error["type"] == "too_long":
        most = error["ctx"]["max_length"]
        problem = f"has {len(error['input'])} entries, past the limit of {most}; use fewer"
    elif error["type"] == "too_short":
        problem = f"found {found}; give at least {error['ctx']['min_length']}"
    elif error["type"] == "value_error":
        problem = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"found {found}; it should hold `key: value` entries, indented or in braces"
    else:
        wishes = [e["msg"] for e in errors if _locate(schema, e["loc"])[0] == key]
        wishes = [each for each in wishes if "tuple" not in each] or wishes
        wishes = [each.split(", unable")[0].removeprefix("Input should be ") for each in wishes]
        problem = f"found {found}; it should be {' or '.join(wishes)}"
        if isinstance(error["input"], str) and "," in error["input"]:
            problem += ", with a decimal point and no comma"
    raise ValueError(f"{(prefix + key).strip('.')}: {problem}")
