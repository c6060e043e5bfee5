"""The keys of `model.kind: equations`, and their expressions as trees."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from sims._expressions import Number, Tree, names_in
from sims._model import Model

Expression = float | str
# A config names a file, which has been read by the time that a model is made.
Rows = Annotated[list[tuple[float, float]], WithJsonSchema({"type": ["string", "array"]})]
MOST_VARIABLES = 16
# Names that begin with # are ours, so that none can clash with a user's.
TIME, DURATION, HEAT_FLOW = "#t", "#duration", "#heat flow"
FORCES_WORK, PROCESS_WORK, TIME_WORK = "#work of forces", "#work of processes", "#work of time"
ALL_PROCESS_WORK = "#process_work"  # of a whole crowd, where the three above are a particle's


def first_law(work: Any, by_forces: Any, by_processes: Any, stored: Any) -> Any:
    """The heat that the baths get: all the work that is done, less the energy that is stored.

    It holds for totals and for their rates, as numbers or as symbols.
    """
    return work + by_forces + by_processes - stored


def unwrapped(position: str) -> str:
    """The name of a position in a box that is followed across the edges."""
    return f"#unwrapped {position}"


def driven(flip: str) -> str:
    """The name of a constant: 1 if these flips do work, and 0 if they exchange heat."""
    return f"#driven {flip}"


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True)


class Coordinate(_Entry):
    mass: Expression | None = None
    friction: Expression = 1
    force: Expression = 0
    temperature: Expression | None = None
    period: Expression | None = None
    start: Expression | None = None


class Process(_Entry):
    drift: Expression | None = None
    noise: Expression | None = None
    flip_rate: Expression | None = None
    start: Expression | None = None


class Pair(_Entry):
    potential: Expression
    cutoff: Expression


class Spec(Model):
    parameters: dict[str, Number] = Field(default={}, max_length=100)
    definitions: dict[str, Expression] = Field(default={}, max_length=30)
    potential: Expression = 0
    temperature: Expression = 1
    coordinates: dict[str, Coordinate] = Field(default={}, max_length=MOST_VARIABLES)
    processes: dict[str, Process] = Field(default={}, max_length=MOST_VARIABLES)
    observed: dict[str, Expression] = Field(default={}, alias="observables", max_length=30)
    measured: dict[str, Expression] = Field(default={}, alias="measurements", max_length=30)
    settle_for: Number | None = Field(default=None, ge=0, alias="settle")
    tables: dict[str, Rows] | None = Field(default=None, max_length=4)
    resolution: float | None = Field(default=None, ge=0.25, le=16)
    particles: int = Field(default=1, ge=1, le=100_000)
    pair: Pair | None = None
    box: list[Expression] | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        """The coordinates that pictures show, and that are a crowd's plane."""
        return ("x", "y") if {"x", "y"} <= self.coordinates.keys() else (*self.coordinates,)[:2]


@dataclass(frozen=True)
class Equations:
    """All that shapes the kernels, in the order of the names. It holds no parameter's value."""

    controls: tuple[str, ...]
    parameters: tuple[str, ...]
    potential: Tree
    temperature: Tree  # of the flips, and of coordinates that have none of their own
    coordinates: dict[str, dict[str, Tree]]  # friction, force, temperature; mass and period, if any
    processes: dict[str, dict[str, Tree]]  # drift and noise, or flip_rate
    observables: dict[str, Tree]  # with a name in the place of each integral(f) and at(f, time)
    integrands: dict[str, Tree]
    snapshots: dict[str, tuple[Tree, Tree]]  # f and its time
    measurements: dict[str, Tree]
    pair: dict[str, Tree]  # a crowd's potential and cutoff
    plane: tuple[str, ...]  # and the coordinates of its positions
    box: tuple[Tree, ...]  # and the sides of its box

    @property
    def trees(self) -> list[Tree]:
        """Those of the motion."""
        entries = [*self.coordinates.values(), *self.processes.values(), self.pair]
        return [self.potential, *(tree for entry in entries for tree in entry.values())]

    @property
    def rings(self) -> dict[str, Tree]:
        """The periods of the coordinates that have one."""
        return {x: entry["period"] for x, entry in self.coordinates.items() if "period" in entry}

    @property
    def observed(self) -> list[Tree]:
        """All the trees of the observables."""
        parts = [tree for snapshot in self.snapshots.values() for tree in snapshot]
        return [*self.observables.values(), *self.integrands.values(), *parts]

    def written_out(self, tree: Tree) -> list[Tree]:
        """An observable's tree, with those of its integrals and snapshots."""
        inner = self.integrands | {name: f for name, (f, _) in self.snapshots.items()}
        parts = [self.written_out(inner[name]) for name in sorted(names_in(tree) & inner.keys())]
        return [tree, *(each for part in parts for each in part)]

    def parts(self) -> Iterator[tuple[str, dict[str, Tree], str]]:
        """Each part of each variable: the part's key in the config, the variable's entry, and the
        part."""
        for section in ("coordinates", "processes"):
            for name, entry in getattr(self, section).items():
                yield from ((f"{section}.{name}.{part}", entry, part) for part in entry)

    def by_key(self) -> dict[str, Tree]:
        """The trees of one particle's motion, by their keys in the config."""
        parts = {key: entry[part] for key, entry, part in self.parts()}
        return {"potential": self.potential} | parts
