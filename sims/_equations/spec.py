"""The keys of `model.kind: equations`, and their expressions as trees."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from sims._expressions import Number, Tree, names_in, nodes, order_of_definitions, parse
from sims._model import Model

Expression = float | str
MOST_VARIABLES, MOST_NODES_IN_ALL = 16, 2000
HEAT_FLOW = "heat_flow"  # within an integral: the mean rate at which the baths get heat
_BOOKS = ("work", "heat")
CROWD_BOOKS = ("work_per_particle", "pair_energy")
_DRAWS = {"normal": 0, "uniform": 2}


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True)


class Coordinate(_Entry):
    mass: Expression | None = None
    friction: Expression = 1
    force: Expression = 0
    temperature: Expression | None = None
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
    coordinates: dict[str, Coordinate] = Field(min_length=1, max_length=MOST_VARIABLES)
    processes: dict[str, Process] = Field(default={}, max_length=MOST_VARIABLES)
    observed: dict[str, Expression] = Field(default={}, alias="observables", max_length=30)
    measured: dict[str, Expression] = Field(default={}, alias="measurements", max_length=30)
    settle_for: Number | None = Field(default=None, ge=0, alias="settle")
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
    coordinates: dict[str, dict[str, Tree]]  # mass, if any, friction, force and temperature
    processes: dict[str, dict[str, Tree]]  # drift and noise, or flip_rate
    observables: dict[str, Tree]
    measurements: dict[str, Tree]
    pair: dict[str, Tree]  # a crowd's potential and cutoff
    plane: tuple[str, ...]  # and the coordinates of its positions

    @property
    def trees(self) -> list[Tree]:
        """Those of the motion."""
        entries = [*self.coordinates.values(), *self.processes.values(), self.pair]
        return [self.potential, *(tree for entry in entries for tree in entry.values())]


def books_of(spec: Spec) -> tuple[str, ...]:
    """The observables that come free."""
    return _BOOKS + (CROWD_BOOKS if spec.pair else ())


def _require_a_plane(spec: Spec) -> None:
    if not spec.pair:
        if spec.particles > 1 or spec.box is not None:
            fix = "give {potential: an expression of r, cutoff: a distance}"
            raise ValueError(f"model.pair: is needed with particles or a box; {fix}")
        return
    if len(spec.coordinates) < 2 or "z" in spec.coordinates.keys() - spec.axes:
        raise ValueError("model.coordinates: a crowd has two dimensions; give x and y, and no z")
    if spec.box is not None and len(spec.box) != 2:
        raise ValueError("model.box: a crowd has two dimensions; give [width, height]")


def _declared(spec: Spec, controls: tuple[str, ...]) -> dict[str, str]:
    """Each name with the key that declares it."""
    velocities = [f"{name}_dot" for name, each in spec.coordinates.items() if each.mass is not None]
    declared: dict[str, str] = {}
    for section, names in {
        "model.pair": ["r"] if spec.pair else [],
        "protocol.controls": controls,
        "model.parameters": spec.parameters,
        "model.definitions": spec.definitions,
        "model.coordinates": [*spec.coordinates, *velocities],
        "model.processes": spec.processes,
    }.items():
        for name in names:
            if not name.isidentifier():
                raise ValueError(f"{section}.{name}: is no name; use letters, digits and _")
            if name in books_of(spec):
                raise ValueError(f"{section}.{name}: the name {name} is reserved; use another")
            if name in declared:
                raise ValueError(f"{section}.{name}: is also in {declared[name]}; rename one")
            declared[name] = section
    return declared


class Reader:
    """Parses a spec's expressions, with its definitions written out."""

    def __init__(self, spec: Spec, controls: tuple[str, ...]) -> None:
        _require_a_plane(spec)
        self._spec, self._controls, self._names = spec, controls, _declared(spec, controls)
        self._defined: dict[str, Tree] = {}
        texts = spec.definitions
        unexpanded = {name: self.read(f"definitions.{name}", texts[name]) for name in texts}
        for name in order_of_definitions(unexpanded, "model.definitions"):
            self._defined[name] = self.read(f"definitions.{name}", texts[name])

    def read(
        self, key: str, text: Expression, more: Collection[str] = (), calls: Mapping[str, int] = {}
    ) -> Tree:
        def meaning(name: str) -> Tree:
            return self._defined.get(name, ("name", name))

        try:
            tree = parse(text, [*self._names, *more], calls, meaning)
        except ValueError as error:
            raise ValueError(f"model.{key}: {error}") from None
        may_use_r = key == "pair.potential" or key.startswith("definitions")
        if self._spec.pair and "r" in names_in(tree) and not may_use_r:
            raise ValueError(f"model.{key}: r is a pair's distance; use it in pair.potential only")
        return tree

    def read_only(self, key: str, text: Expression, sections: Collection[str], **more: Any) -> Tree:
        """An expression that may only use the names of these sections."""
        tree = self.read(key, text, **more)
        for name in sorted(names_in(tree) & self._names.keys()):
            if self._names[name].split(".")[1] not in sections:
                fix = f"use only {' and '.join(sections)}"
                raise ValueError(f"model.{key}: cannot depend on {name}; {fix}")
        return tree

    def _coordinate(self, name: str, given: Coordinate) -> dict[str, Tree]:
        key, own = f"coordinates.{name}", given.temperature
        entry = {"friction": self.read(f"{key}.friction", given.friction)}
        entry["force"] = self.read(f"{key}.force", given.force)
        common = self.read("temperature", self._spec.temperature)
        entry["temperature"] = common if own is None else self.read(f"{key}.temperature", own)
        if given.mass is not None:
            entry["mass"] = self.read_only(f"{key}.mass", given.mass, ["parameters"])
        return entry

    def _process(self, name: str, given: Process) -> dict[str, Tree]:
        key, parts = f"processes.{name}", given.model_dump(exclude={"start"}, exclude_none=True)
        if not parts or ("flip_rate" in parts and len(parts) > 1):
            raise ValueError(f"model.{key}: give it a drift and a noise, or else a flip_rate")
        parts = parts if "flip_rate" in parts else {"drift": 0, "noise": 0} | parts
        return {part: self.read(f"{key}.{part}", text) for part, text in parts.items()}

    def _observable(self, name: str, text: Expression) -> Tree:
        key, books = f"observables.{name}", books_of(self._spec)
        if name in books:
            raise ValueError(f"model.{key}: {name} comes free; remove it, or use another name")
        rates = [] if self._spec.pair else [HEAT_FLOW]
        tree = self.read(key, text, [*books, *rates], {"integral": 1})
        integrands = [node[1] for node in nodes(tree) if node[0] == "integral"]
        inner = [node for integrand in integrands for node in nodes(integrand)]
        if any(node[0] == "integral" for node in inner) or names_in(*integrands) & {*books}:
            raise ValueError(
                f"model.{key}: an integral cannot hold work, heat or an integral; take it out"
            )
        flow = ("name", HEAT_FLOW)
        if HEAT_FLOW not in self._names and inner.count(flow) < [*nodes(tree)].count(flow):
            raise ValueError(f"model.{key}: {HEAT_FLOW} is a rate; put it in integral(...)")
        return tree

    def starts(self) -> dict[str, Tree]:
        found = {}
        for section in ("coordinates", "processes"):
            for name, entry in sorted(getattr(self._spec, section).items()):
                if entry.start is not None:
                    key, allowed = f"{section}.{name}.start", ["parameters", "controls"]
                    found[name] = self.read_only(key, entry.start, allowed, calls=_DRAWS)
        return found

    def box(self) -> list[Tree]:
        return [self.read_only("box", side, ["parameters"]) for side in self._spec.box or ()]

    def equations(self) -> Equations:
        spec = self._spec
        equations = Equations(
            controls=self._controls,
            parameters=tuple(sorted(spec.parameters)),
            potential=self.read("potential", spec.potential),
            coordinates={
                n: self._coordinate(n, spec.coordinates[n]) for n in sorted(spec.coordinates)
            },
            processes={n: self._process(n, spec.processes[n]) for n in sorted(spec.processes)},
            observables={n: self._observable(n, spec.observed[n]) for n in sorted(spec.observed)},
            measurements={
                n: self.read(f"measurements.{n}", spec.measured[n]) for n in sorted(spec.measured)
            },
            pair={
                part: self.read_only(f"pair.{part}", text, ["parameters", "controls", "pair"])
                for part, text in spec.pair or ()
            },
            plane=spec.axes if spec.pair else (),
        )
        velocities = {f"{name}_dot" for name in spec.coordinates}
        if used := velocities & names_in(equations.potential):
            raise ValueError(f"model.potential: cannot depend on {min(used)}; make that a force")
        every = [*equations.trees, *equations.observables.values()]
        if sum(1 for tree in every for _ in nodes(tree)) > MOST_NODES_IN_ALL:
            raise ValueError(f"model: is past the limit of {MOST_NODES_IN_ALL} terms; simplify it")
        if unused := sorted(set(self._controls) - names_in(*every)):
            fix = "use it in the potential or a force, or remove it"
            raise ValueError(f"protocol.controls.{unused[0]}: no equation uses it; {fix}")
        return equations
