"""From a config's section to its equations."""

from sims._equations.language import crowd
from sims._equations.language.displacements import with_true_displacements
from sims._equations.language.names import DRAWS, components, totals_of
from sims._equations.language.patterns import stand_ins
from sims._equations.language.space import require_a_space
from sims._equations.language.spec import (
    ALL_PROCESS_WORK,
    HEAT_FLOW,
    PAIR_ENERGY,
    Coordinate,
    Direction,
    Equations,
    Expression,
    Gathered,
    Process,
    Spec,
    plain_names,
)
from sims._equations.language.vocabulary import Vocabulary
from sims._expressions import Tree, evaluate, names_in, nodes, number, rewritten
from sims._model import Controls

MOST_NODES_IN_ALL, _TIMES_FOR_A_PATTERN = 2000, 10
_SETTINGS = "parameters", "controls"
_OF_A_PAIR = *_SETTINGS, "pair", "species", "coordinates", "processes", "directions"
Entries = dict[str, dict[str, Tree]]


class Reader:
    def __init__(self, spec: Spec, controls: Controls) -> None:
        if not (spec.coordinates or spec.processes or spec.directions):
            raise ValueError("model.coordinates: is missing; add one, or a process")
        require_a_space(spec)
        self._spec = spec
        self.words = Vocabulary(spec, controls)
        # Sorted, so that their order in the config changes nothing.
        plain = sorted(name for name, pattern in controls.items() if not pattern)
        patterns = self.words.patterns.values()
        self._controls = *plain, *(name for each in patterns for name in stand_ins(each))
        self._gatherer = self.words.gatherer
        self._integrands: dict[Tree, str] = {}
        self._snapshots: dict[tuple[Tree, Tree], str] = {}

    def _of_motion(self, key: str, text: Expression) -> Tree:
        return self._gatherer.for_kernel(self.words.read(key, text))

    def _coordinate(self, name: str, given: Coordinate) -> dict[str, Tree]:
        key, own = f"coordinates.{name}", given.temperature
        entry = {"friction": self._of_motion(f"{key}.friction", given.friction)}
        entry["force"] = self._of_motion(f"{key}.force", given.force)
        common = self._of_motion("temperature", self._spec.temperature)
        entry["temperature"] = common if own is None else self._of_motion(f"{key}.temperature", own)
        if given.mass is not None:
            entry["mass"] = self.words.read_only(
                f"{key}.mass", given.mass, ["parameters", "species"]
            )
            if names_in(entry["mass"]) & {*self._controls}:
                raise ValueError(f"model.{key}.mass: cannot depend on a control; take it out")
        if given.period is not None:
            entry["period"] = self.words.read_only(f"{key}.period", given.period, ["parameters"])
        return entry

    def _process(self, name: str, given: Process) -> dict[str, Tree]:
        key = f"processes.{name}"
        parts = given.model_dump(exclude={"start"}, exclude_none=True)
        if not parts or ("flip_rate" in parts and len(parts) > 1):
            raise ValueError(f"model.{key}: give it a drift and a noise, or else a flip_rate")
        parts = parts if "flip_rate" in parts else {"drift": 0, "noise": 0} | parts
        return {part: self._of_motion(f"{key}.{part}", text) for part, text in parts.items()}

    def _component(self, name: str, given: Direction) -> dict[str, Tree]:
        """That of a direction moves like a coordinate or a process. Each step ends on the
        sphere."""
        key = f"directions.{name}"
        if self._spec.is_crowd and len(self.words.axes) != 3:
            fix = "in a plane, use an angle: a process, or a coordinate with period: 2*pi"
            raise ValueError(f"model.{key}: needs three dimensions; {fix}")
        if given.diffusion is not None and given.friction is None:
            diffusion = self._of_motion(f"{key}.diffusion", given.diffusion)
            return {"drift": number(0), "noise": ("sqrt", ("*", number(2), diffusion))}
        if given.friction is not None and given.diffusion is None:
            friction = self._of_motion(f"{key}.friction", given.friction)
            temperature = self._of_motion("temperature", self._spec.temperature)
            return {"friction": friction, "force": number(0), "temperature": temperature}
        raise ValueError(f"model.{key}: give it a diffusion, or else a friction")

    def _variables(self) -> tuple[Entries, Entries]:
        """The coordinates and the processes."""
        spec = self._spec
        coordinates = {n: self._coordinate(n, each) for n, each in spec.coordinates.items()}
        processes = {n: self._process(n, each) for n, each in spec.processes.items()}
        for name, given in (spec.directions or {}).items():
            entry = self._component(name, given)
            section = coordinates if "friction" in entry else processes
            section |= dict.fromkeys(components(name), entry)
        return dict(sorted(coordinates.items())), dict(sorted(processes.items()))

    def _require_suffixes(self, key: str, tree: Tree) -> None:
        if bare := sorted(filter(self.words.is_own, names_in(tree))):
            name = self.words.spelling(bare[0])
            problem = f"cannot depend on {name}, since a pair has two"
            fix = f"write {name}_i or {name}_j"
            if name == "species":
                fix = "give each species and each of their entries the suffix _i or _j"
            raise ValueError(f"model.{key}: {problem}; {fix}")

    def _range(self, key: str, text: Expression) -> Tree:
        tree = self.words.read_only(key, text, [*_SETTINGS, "species"])
        self._require_suffixes(key, tree)
        return tree

    def _pair(self) -> dict[str, Tree]:
        if not (given := self._spec.pair):
            return {}
        potential = self.words.read_only("pair.potential", given.potential, _OF_A_PAIR)
        self._require_suffixes("pair.potential", potential)
        pair = {"potential": potential, "cutoff": self._range("pair.cutoff", given.cutoff)}
        half = "/", crowd.pair_energy(pair, self.words.axes), number(2)
        self._gatherer.found[PAIR_ENERGY] = Gathered("sum", half, pair["cutoff"])
        return pair

    def _read_neighbours(self) -> None:
        for name, given in sorted((self._spec.neighbours or {}).items()):
            term = self._of_motion(f"neighbours.{name}.sum", given.sum)
            self._require_suffixes(f"neighbours.{name}.sum", term)
            within = self._range(f"neighbours.{name}.within", given.within)
            self._gatherer.found[name] = Gathered("sum", term, within)

    def _observable(self, name: str, text: Expression) -> Tree:
        key = f"observables.{name}"
        built_in = totals_of(self._spec)
        if name in built_in:
            raise ValueError(f"model.{key}: {name} comes free; remove it, or use another name")
        more = [*built_in, "process_work"] + ([] if self._spec.is_crowd else ["heat_flow"])
        tree = self.words.read(key, text, more, {"integral": 1, "at": 2})
        if box := self._box():
            parameters = self._spec.parameters
            sides = {axis: float(evaluate(side, parameters)) for axis, side in box.items()}
            tree = with_true_displacements(tree, sides, parameters)
        return self._with_names_for_records(key, tree)

    def _with_names_for_records(self, key: str, tree: Tree) -> Tree:
        """Puts names in place of integrals and snapshots, which are recorded while a trajectory
        runs."""
        totals = {*totals_of(self._spec), ALL_PROCESS_WORK} - {PAIR_ENERGY}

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
                return "name", self._integrands.setdefault(self._gatherer.for_kernel(node[1]), name)
            if node[0] == "at":
                if holds(node, "at"):
                    raise ValueError(f"model.{key}: at(...) cannot hold another; take it out")
                allowed = "parameters", "duration"
                self.words.require_only(f"{key}: the time of at(...)", node[2], allowed)
                snapshot = rewritten(node[1], named), node[2]
                name = f"#snapshot {len(self._snapshots) + 1}"
                return "name", self._snapshots.setdefault(snapshot, name)
            return None

        return rewritten(tree, named)

    def starts(self) -> dict[str, Tree]:
        found = {}
        allowed = [*_SETTINGS, "duration"] + (["species"] if self._spec.species else [])
        for section in ("coordinates", "processes"):
            for name, entry in sorted(getattr(self._spec, section).items()):
                if entry.start is not None:
                    key = f"{section}.{name}.start"
                    found[name] = self.words.read_only(key, entry.start, allowed, DRAWS)
        for direction in sorted(self._spec.directions or ()):
            found |= dict.fromkeys(components(direction), ("normal",))
        return found

    def _box(self) -> dict[str, Tree]:
        sides = zip(self.words.axes, self._spec.box or (), strict=False)
        given = {axis: side for axis, side in sides if side is not None}
        for side in given.values():
            if names_in(self.words.read("box", side)) & {*self._controls}:
                problem = "ga-mpi has no box that is a control yet"
                raise ValueError(f"model.box: {problem}; let a control set the particles' size")
        return {x: self.words.read_only("box", side, ["parameters"]) for x, side in given.items()}

    def equations(self) -> Equations:
        spec, read = self._spec, self.words.read
        pair = self._pair()
        self._read_neighbours()
        observables = {n: self._observable(n, spec.observed[n]) for n in sorted(spec.observed)}
        if pair:
            observables[PAIR_ENERGY] = "name", PAIR_ENERGY
        coordinates, processes = self._variables()
        equations = Equations(
            controls=self._controls,
            patterns=tuple(self.words.patterns.values()),
            parameters=tuple(sorted(spec.parameters)),
            potential=self._of_motion("potential", spec.potential),
            temperature=self._of_motion("temperature", spec.temperature),
            coordinates=coordinates,
            processes=processes,
            observables=observables,
            integrands={name: tree for tree, name in self._integrands.items()},
            snapshots={name: snapshot for snapshot, name in self._snapshots.items()},
            measurements={
                n: read(f"measurements.{n}", spec.measured[n]) for n in sorted(spec.measured)
            },
            directions=tuple(map(components, sorted(spec.directions or ()))),
            space=self.words.axes if spec.is_crowd else (),
            box=self._box(),
            pair=pair,
            species=self.words.species,
            gathered=self._gatherer.in_order(),
        )
        self._require_words_in_place(equations)
        self._require_all_used(equations)
        return equations

    def _require_words_in_place(self, equations: Equations) -> None:
        velocities = {f"{name}_dot" for name in self._spec.coordinates}
        pair = equations.pair.get("potential", number(0))
        for key, tree in {"potential": equations.potential, "pair.potential": pair}.items():
            if used := velocities & plain_names(tree):
                raise ValueError(f"model.{key}: cannot depend on {min(used)}; make that a force")
        if gathered := equations.gathered_in(equations.potential):
            problem = f"cannot depend on {self.words.spelling(gathered[-1])}"
            raise ValueError(f"model.potential: {problem}; use model.pair, or make that a force")
        for key, tree in equations.by_key().items():
            for name in equations.gathered_in(tree):
                if word := self._gatherer.only_observed.get(name):
                    fix = "use it only in observables and measurements"
                    raise ValueError(f"model.{key}: cannot depend on {word}; {fix}")
        for name, word in self._gatherer.only_observed.items():
            self.words.require_only(word, equations.gathered[name].within, _SETTINGS)

    def _require_all_used(self, equations: Equations) -> None:
        """And that all is not too much."""
        observed = equations.gathered_in(*equations.observed)
        own = [name for name in observed if name in (self._spec.neighbours or ())]
        every = [*equations.trees, *equations.observed, *equations.trees_of(own)]
        # A pattern repeats its arguments many times over.
        most = MOST_NODES_IN_ALL * (_TIMES_FOR_A_PATTERN if equations.patterns else 1)
        if sum(1 for tree in every for _ in nodes(tree)) > most:
            raise ValueError(f"model: is past the limit of {MOST_NODES_IN_ALL} terms; simplify it")
        if unused := sorted(set(self._controls) - names_in(*every)):
            fix = "use it in the potential or a force, or remove it"
            raise ValueError(
                f"protocol.controls.{unused[0].split()[-1]}: no equation uses it; {fix}"
            )
        looked_up = {table.name for table, _ in self.words.looked_up}
        if unused := sorted(self.words.tables.keys() - looked_up):
            raise ValueError(f"model.tables.{unused[0]}: no equation uses it; write {unused[0]}(x)")
