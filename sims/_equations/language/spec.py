"""The keys of `model.kind: equations`, and their expressions as trees."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, model_validator

from sims._expressions import Number, Tree, names_in
from sims._model import Model, Pattern

Expression = float | str
# A config names a file, which has been read by the time that a model is made.
Rows = Annotated[list[tuple[float, float]], WithJsonSchema({"type": ["string", "array", "object"]})]
MOST_VARIABLES, MOST_PARTICLES = 16, 100_000
# Names that begin with # are ours, so that none can clash with a user's.
TIME, DURATION, HEAT_FLOW = "#t", "#duration", "#heat flow"
FORCES_WORK, PROCESS_WORK, TIME_WORK = "#work of forces", "#work of processes", "#work of time"
ALL_PROCESS_WORK = "#process_work"  # as an observable may name it
SPECIES = "#species"  # a particle's, as its place in the order of their names
PAIR_ENERGY = "pair_energy"
DISTANCE = "#r"
_NOT_YET = dict.fromkeys(["bonds", "bond", "angles", "chains", "polymers"], "bonds")
_NOT_YET |= dict.fromkeys(["rigid", "bodies", "rigid_bodies", "molecules"], "rigid bodies")
_NOT_YET |= dict.fromkeys(
    ["birth", "death", "division", "reactions"], "changing number of particles"
)
_NOT_YET |= dict.fromkeys(["policy", "policies", "agents"], "policy for each particle")


def first_law(work: Any, by_forces: Any, by_processes: Any, stored: Any) -> Any:
    """The heat that the baths get: all the work that is done, less the energy that is stored.

    It holds for totals and for their rates, as numbers or as symbols.
    """
    return work + by_forces + by_processes - stored


def unwrapped(position: str) -> str:
    """The name of a position in a box that is followed across the edges."""
    return f"#unwrapped {position}"


def apart(axis: str) -> str:
    """The name of r_j − r_i along an axis."""
    return f"#d {axis}"


def of_particle(name: str, side: str) -> str:
    """The name of a value of a pair's particle i or j."""
    return f"{name} #{side}"


def as_written(text: str) -> str:
    """Our names in it, as a user would write them."""
    text = re.sub(r"(?<=\w) #([ij])\b", r"_\1", text)
    return text.replace(apart(""), "d").replace("#", "")


def plain_names(*trees: Tree) -> set[str]:
    """The names in these trees, whichever particle of a pair they belong to."""
    return {name.removesuffix(" #i").removesuffix(" #j") for name in names_in(*trees)}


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


class Neighbours(_Entry):
    sum: Expression
    within: Expression


class Direction(_Entry):
    diffusion: Expression | None = None
    friction: Expression | None = None


class Species(_Entry):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Expression] = Field(init=False)

    count: int = Field(ge=1, le=MOST_PARTICLES)


class Parametrised(Model):
    """The keys that every model with equations has, even if those are built in."""

    settle_for: Number | None = Field(default=None, ge=0, alias="settle")
    particles: int = Field(default=1, ge=1, le=MOST_PARTICLES)

    @abstractmethod
    def parameter_values(self) -> dict[str, float]: ...

    def file_of_start(self) -> str | None:
        return None

    def species_counts(self) -> list[int]:
        """In the order of their names."""
        return [self.particles]


class Spec(Parametrised):
    parameters: dict[str, Number] = Field(default={}, max_length=100)
    definitions: dict[str, Expression] = Field(default={}, max_length=30)
    potential: Expression = 0
    temperature: Expression = 1
    coordinates: dict[str, Coordinate] = Field(default={}, max_length=MOST_VARIABLES)
    processes: dict[str, Process] = Field(default={}, max_length=MOST_VARIABLES)
    observed: dict[str, Expression] = Field(default={}, alias="observables", max_length=30)
    measured: dict[str, Expression] = Field(default={}, alias="measurements", max_length=30)
    tables: dict[str, Rows] | None = Field(default=None, max_length=4)
    resolution: float | None = Field(default=None, ge=0.25, le=16)
    pair: Pair | None = None
    box: list[Expression | None] | None = None
    space: list[str] | None = Field(default=None, min_length=1, max_length=3)
    start_file: str | None = Field(default=None, alias="start")
    species: dict[str, Species] | None = Field(default=None, min_length=1, max_length=8)
    neighbours: dict[str, Neighbours] | None = Field(default=None, max_length=16)
    directions: dict[str, Direction] | None = Field(default=None, max_length=4)

    @model_validator(mode="before")
    @classmethod
    def _refuse_what_is_not_there(cls, given: Any) -> Any:
        for key, feature in _NOT_YET.items() if isinstance(given, dict) else ():
            if key in given:
                raise ValueError(f"{key}: ga-mpi has no {feature} yet; see docs/crowds.md#limits")
        return given

    @model_validator(mode="after")
    def _count_particles(self) -> Self:
        if self.start_file and not self.is_crowd:
            raise ValueError("start: a file holds a crowd; give a coordinate's own start instead")
        if self.species:
            total = sum(self.species_counts())
            if "particles" in self.model_fields_set and self.particles != total:
                problem = f"particles is {self.particles}, but the species count {total}"
                raise ValueError(f"{problem}; leave particles out")
            if total > MOST_PARTICLES:
                raise ValueError(f"the species count over {MOST_PARTICLES}; use fewer")
            self.particles = total
        return self

    def parameter_values(self) -> dict[str, float]:
        return self.parameters

    def file_of_start(self) -> str | None:
        return self.start_file

    def species_counts(self) -> list[int]:
        if not self.species:
            return [self.particles]
        return [self.species[name].count for name in sorted(self.species)]

    @property
    def is_crowd(self) -> bool:
        keys = self.pair, self.box, self.species, self.neighbours
        return self.particles > 1 or any(keys)


class Gathered(NamedTuple):
    """A number that a particle gets from the others."""

    kind: str  # sum or cluster, over its neighbours; mean or highest, over the crowd
    term: Tree
    within: Tree = ("number", 0.0)


@dataclass(frozen=True)
class Equations:
    """All that shapes the kernels, in the order of the names. It holds no parameter's value."""

    controls: tuple[str, ...]  # the plain ones, and then two for each pattern
    patterns: tuple[Pattern, ...]
    parameters: tuple[str, ...]
    potential: Tree
    temperature: Tree  # of the flips, and of coordinates that have none of their own
    coordinates: dict[str, dict[str, Tree]]  # friction, force, temperature; mass and period, if any
    processes: dict[str, dict[str, Tree]]  # drift and noise, or flip_rate
    observables: dict[str, Tree]  # with a name in the place of each integral(f) and at(f, time)
    integrands: dict[str, Tree]
    snapshots: dict[str, tuple[Tree, Tree]]  # f and its time
    measurements: dict[str, Tree]
    directions: tuple[tuple[str, ...], ...]  # the components of each unit vector
    # A crowd's.
    space: tuple[str, ...]  # the coordinates of a position
    box: dict[str, Tree]  # the sides along those that are periodic
    pair: dict[str, Tree]  # the potential and its cutoff
    species: tuple[str, ...]
    gathered: dict[str, Gathered]  # each after those that it uses

    @property
    def trees(self) -> list[Tree]:
        """Those of the motion."""
        entries = [*self.coordinates.values(), *self.processes.values(), self.pair]
        own = [self.potential, *(tree for entry in entries for tree in entry.values())]
        return [*own, *self.trees_of(self.gathered_in(*own))]

    @property
    def columns(self) -> tuple[str, ...]:
        """The controls as a protocol has them, with each node of a pattern."""
        plain = self.controls[: len(self.controls) - 2 * len(self.patterns)]
        return *plain, *(node for pattern in self.patterns for node in pattern.nodes)

    @property
    def node_count(self) -> int:
        return sum(math.prod(pattern.shape) for pattern in self.patterns)

    def gathered_in(self, *trees: Tree) -> list[str]:
        """What these need from the other particles, directly or not, and in order."""
        needed = plain_names(*trees)
        for name in reversed(self.gathered):
            if name in needed:
                needed |= plain_names(self.gathered[name].term)
        return [name for name in self.gathered if name in needed]

    def trees_of(self, gathered: list[str]) -> list[Tree]:
        return [tree for name in gathered for tree in self.gathered[name][1:]]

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
