"""From the texts of a config's equations to trees, with every name checked."""

from collections.abc import Collection, Mapping
from typing import Any

from sims._equations.language.displacements import with_true_displacements
from sims._equations.language.spec import (
    ALL_PROCESS_WORK,
    DURATION,
    HEAT_FLOW,
    TIME,
    Coordinate,
    Equations,
    Expression,
    Process,
    Spec,
)
from sims._equations.language.tables import Fit, fitted
from sims._expressions import (
    FUNCTIONS,
    Tree,
    evaluate,
    names_in,
    nodes,
    order_of_definitions,
    parse,
    rewritten,
)

MOST_NODES_IN_ALL = 2000
_DRAWS = {"normal": 0, "uniform": 2}
_CALLS = {*FUNCTIONS, *_DRAWS, "ln", "log10", "log2", "integral", "at", "name", "number"}
# A name that the user declares wins over these.
_EVERYWHERE = {"t": TIME, "duration": DURATION}
_OURS = _EVERYWHERE | {"heat_flow": HEAT_FLOW, "process_work": ALL_PROCESS_WORK}


def totals_of(spec: Spec) -> tuple[str, ...]:
    """The observables that every model of its kind has."""
    return ("work", "heat", "work_per_particle", "pair_energy") if spec.pair else ("work", "heat")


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
        "model.tables": spec.tables or (),
        "model.coordinates": [*spec.coordinates, *velocities],
        "model.processes": spec.processes,
    }.items():
        for name in names:
            if not name.isidentifier():
                raise ValueError(f"{section}.{name}: is no name; use letters, digits and _")
            if name in totals_of(spec) or (section == "model.tables" and name in _CALLS):
                raise ValueError(f"{section}.{name}: the name {name} is reserved; use another")
            if name in declared:
                raise ValueError(f"{section}.{name}: is also in {declared[name]}; rename one")
            declared[name] = section
    return declared


class Reader:
    """Parses a spec's expressions, with its definitions written out."""

    def __init__(self, spec: Spec, controls: tuple[str, ...]) -> None:
        if not spec.coordinates and not spec.processes:
            raise ValueError("model.coordinates: is missing; add one, or a process")
        _require_a_plane(spec)
        self._spec = spec
        self._controls = controls
        self._names = _declared(spec, controls)
        self._defined: dict[str, Tree] = {}
        self._fits = {name: fitted(name, rows) for name, rows in (spec.tables or {}).items()}
        self.looked_up: list[tuple[Fit, Tree]] = []  # each use of a table, with its argument
        self._integrands: dict[Tree, str] = {}
        self._snapshots: dict[tuple[Tree, Tree], str] = {}
        texts = spec.definitions
        unexpanded = {name: self.read(f"definitions.{name}", texts[name]) for name in texts}
        for name in order_of_definitions(unexpanded, "model.definitions"):
            self._defined[name] = self.read(f"definitions.{name}", texts[name])

    def read(
        self, key: str, text: Expression, more: Collection[str] = (), calls: Mapping[str, int] = {}
    ) -> Tree:
        def meaning(name: str) -> Tree:
            if name in self._fits:
                raise ValueError(f"{name} is a table; write {name}(...) for its value")
            if name not in self._names:
                return "name", _OURS.get(name, name)
            return self._defined.get(name, ("name", name))

        functions = dict.fromkeys(self._fits, 1) | dict(calls)
        try:
            tree = parse(text, [*self._names, *_EVERYWHERE, *more], functions, meaning)
        except ValueError as error:
            raise ValueError(f"model.{key}: {error}") from None
        may_use_r = key == "pair.potential" or key.startswith("definitions")
        if self._spec.pair and "r" in names_in(tree) and not may_use_r:
            raise ValueError(f"model.{key}: r is a pair's distance; use it in pair.potential only")
        return rewritten(tree, self._table_written_out)

    def _table_written_out(self, node: Tree) -> Tree | None:
        if node[0] not in self._fits:
            return None
        argument = rewritten(node[1], self._table_written_out)
        self.looked_up.append((self._fits[node[0]], argument))
        return self._fits[node[0]].tree(argument)

    def read_only(self, key: str, text: Expression, sections: Collection[str], **more: Any) -> Tree:
        """An expression that may only use the names of these sections."""
        tree = self.read(key, text, **more)
        self._require_only(key, tree, sections)
        return tree

    def _require_only(self, key: str, tree: Tree, sections: Collection[str]) -> None:
        homes = {name: section.split(".")[1] for name, section in self._names.items()}
        shown = {ours: name for name, ours in _OURS.items()}
        for name in sorted(names_in(tree)):
            if homes.get(name, shown.get(name)) not in sections:
                fix = f"use only {' and '.join(sections)}"
                raise ValueError(f"model.{key}: cannot depend on {shown.get(name, name)}; {fix}")

    def _coordinate(self, name: str, given: Coordinate) -> dict[str, Tree]:
        key, own = f"coordinates.{name}", given.temperature
        entry = {"friction": self.read(f"{key}.friction", given.friction)}
        entry["force"] = self.read(f"{key}.force", given.force)
        common = self.read("temperature", self._spec.temperature)
        entry["temperature"] = common if own is None else self.read(f"{key}.temperature", own)
        if given.mass is not None:
            entry["mass"] = self.read_only(f"{key}.mass", given.mass, ["parameters"])
        if given.period is not None:
            if self._spec.pair and name in self._spec.axes:
                raise ValueError(f"model.{key}.period: a crowd's plane has none; use model.box")
            entry["period"] = self.read_only(f"{key}.period", given.period, ["parameters"])
        return entry

    def _process(self, name: str, given: Process) -> dict[str, Tree]:
        key = f"processes.{name}"
        parts = given.model_dump(exclude={"start"}, exclude_none=True)
        if not parts or ("flip_rate" in parts and len(parts) > 1):
            raise ValueError(f"model.{key}: give it a drift and a noise, or else a flip_rate")
        parts = parts if "flip_rate" in parts else {"drift": 0, "noise": 0} | parts
        return {part: self.read(f"{key}.{part}", text) for part, text in parts.items()}

    def _observable(self, name: str, text: Expression) -> Tree:
        key = f"observables.{name}"
        built_in = totals_of(self._spec)
        if name in built_in:
            raise ValueError(f"model.{key}: {name} comes free; remove it, or use another name")
        more = (
            [*built_in, "process_work"]
            if self._spec.pair
            else [*built_in, "process_work", "heat_flow"]
        )
        tree = self.read(key, text, more, {"integral": 1, "at": 2})
        if self._spec.box:
            sides = [float(evaluate(side, self._spec.parameters)) for side in self.box()]
            box = dict(zip(self._spec.axes, sides, strict=True))
            tree = with_true_displacements(tree, box, self._spec.parameters)
        return self._with_names_for_records(key, tree)

    def _with_names_for_records(self, key: str, tree: Tree) -> Tree:
        """Puts names in place of integrals and snapshots, which are recorded while a trajectory
        runs."""
        totals = {*totals_of(self._spec), ALL_PROCESS_WORK}

        def holds(node: Tree, *kinds: str) -> bool:
            return any(inner[0] in kinds for each in node[1:] for inner in nodes(each))

        def named(node: Tree) -> Tree | None:
            if node == ("name", HEAT_FLOW):
                raise ValueError(f"model.{key}: heat_flow is a rate; put it in integral(...)")
            if node[0] == "integral":
                if holds(node, "integral", "at") or names_in(node) & totals:
                    problem = "an integral cannot hold work, heat, at(...) or an integral"
                    raise ValueError(f"model.{key}: {problem}; take it out")
                name = f"#integral {len(self._integrands) + 1}"
                return "name", self._integrands.setdefault(node[1], name)
            if node[0] == "at":
                if holds(node, "at"):
                    raise ValueError(f"model.{key}: at(...) cannot hold another; take it out")
                self._require_only(
                    f"{key}: the time of at(...)", node[2], ["parameters", "duration"]
                )
                snapshot = rewritten(node[1], named), node[2]
                name = f"#snapshot {len(self._snapshots) + 1}"
                return "name", self._snapshots.setdefault(snapshot, name)
            return None

        return rewritten(tree, named)

    def starts(self) -> dict[str, Tree]:
        found = {}
        for section in ("coordinates", "processes"):
            for name, entry in sorted(getattr(self._spec, section).items()):
                if entry.start is not None:
                    key, allowed = f"{section}.{name}.start", ["parameters", "controls", "duration"]
                    found[name] = self.read_only(key, entry.start, allowed, calls=_DRAWS)
        return found

    def box(self) -> tuple[Tree, ...]:
        return tuple(self.read_only("box", side, ["parameters"]) for side in self._spec.box or ())

    def equations(self) -> Equations:
        spec = self._spec
        observables = {n: self._observable(n, spec.observed[n]) for n in sorted(spec.observed)}
        equations = Equations(
            controls=self._controls,
            parameters=tuple(sorted(spec.parameters)),
            potential=self.read("potential", spec.potential),
            temperature=self.read("temperature", spec.temperature),
            coordinates={
                n: self._coordinate(n, spec.coordinates[n]) for n in sorted(spec.coordinates)
            },
            processes={n: self._process(n, spec.processes[n]) for n in sorted(spec.processes)},
            observables=observables,
            integrands={name: tree for tree, name in self._integrands.items()},
            snapshots={name: snapshot for snapshot, name in self._snapshots.items()},
            measurements={
                n: self.read(f"measurements.{n}", spec.measured[n]) for n in sorted(spec.measured)
            },
            pair={
                part: self.read_only(f"pair.{part}", text, ["parameters", "controls", "pair"])
                for part, text in spec.pair or ()
            },
            plane=spec.axes if spec.pair else (),
            box=self.box(),
        )
        velocities = {f"{name}_dot" for name in spec.coordinates}
        if used := velocities & names_in(equations.potential):
            raise ValueError(f"model.potential: cannot depend on {min(used)}; make that a force")
        every = [*equations.trees, *equations.observed]
        if sum(1 for tree in every for _ in nodes(tree)) > MOST_NODES_IN_ALL:
            raise ValueError(f"model: is past the limit of {MOST_NODES_IN_ALL} terms; simplify it")
        if unused := sorted(set(self._controls) - names_in(*every)):
            fix = "use it in the potential or a force, or remove it"
            raise ValueError(f"protocol.controls.{unused[0]}: no equation uses it; {fix}")
        if unused := sorted(self._fits.keys() - {fit.name for fit, _ in self.looked_up}):
            raise ValueError(f"model.tables.{unused[0]}: no equation uses it; write {unused[0]}(x)")
        return equations
