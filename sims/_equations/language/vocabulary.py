"""From the text of one expression to its tree, with every name checked and written out."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from sims._equations.language import crowd
from sims._equations.language.names import OF_A_PARTICLE, components, declared_names, entries_of
from sims._equations.language.patterns import stand_ins, value_of
from sims._equations.language.space import axes_of
from sims._equations.language.spec import (
    ALL_PROCESS_WORK,
    DURATION,
    HEAT_FLOW,
    PAIR_ENERGY,
    SPECIES,
    TIME,
    Expression,
    Spec,
    as_written,
    plain_names,
)
from sims._equations.language.tables import Table, columns_of, table_of
from sims._expressions import (
    Counts,
    Tree,
    evaluate,
    names_in,
    number,
    order_of_definitions,
    parse,
    rewritten,
)
from sims._model import Controls

# A name that the user declares wins over these.
_EVERYWHERE = {"t": TIME, "duration": DURATION}
_OURS = _EVERYWHERE | {"heat_flow": HEAT_FLOW, "process_work": ALL_PROCESS_WORK}
_OF_PAIRS = "pair.", "neighbours.", "definitions."  # the keys that may use a pair's words
_PLACES, _NUDGE = 4, 1e-3  # at which an argument's slope is taken, and over what share of a ring


class Vocabulary:
    def __init__(self, spec: Spec, controls: Controls) -> None:
        self._spec = spec
        self._names = declared_names(spec, controls)
        self.patterns = {name: each for name, each in sorted(controls.items()) if each}
        self.axes = axes_of(spec)
        self.species = tuple(sorted(spec.species or ()))
        self.gatherer = crowd.Gatherer(self.axes, self.species)
        self.looked_up: list[tuple[Table, Tree]] = []  # each use of a table, with its argument
        self.tables = {name: columns_of(name, rows) for name, rows in (spec.tables or {}).items()}
        self._pair_words = crowd.pair_words(self.axes) if spec.is_crowd else {}
        self._defined: dict[str, Tree] = {}
        self._periods = self._period_texts()
        self._define_directions()
        self._defined |= {name: crowd.is_species(k) for k, name in enumerate(self.species)}
        self._define()

    def _period_texts(self) -> dict[str, tuple[str, Expression]]:
        """The key and the text of each periodic coordinate's period."""
        coordinates = self._spec.coordinates.items()
        texts = {x: (f"coordinates.{x}.period", each.period) for x, each in coordinates}
        texts |= {
            x: ("box", side) for x, side in zip(self.axes, self._spec.box or (), strict=False)
        }
        return {x: (key, text) for x, (key, text) in texts.items() if text is not None}

    def _define_directions(self) -> None:
        """A component is divided by the length, so that forces on it are torques."""
        for direction in self._spec.directions or ():
            parts = [("name", name) for name in components(direction)]
            length = "sqrt", ("+", *(("^", part, number(2)) for part in parts))
            self._defined |= {part[1]: ("/", part, length) for part in parts}

    def _entry(self, entry: str) -> Tree:
        """Its value for a particle of any species."""
        terms = []
        for name, species in sorted((self._spec.species or {}).items()):
            value = self.read(f"species.{name}.{entry}", (species.model_extra or {})[entry])
            terms.append(("*", self._defined[name], value))
        return "+", *terms

    def _define(self) -> None:
        """Definitions and species' entries may use each other, so they are read twice."""
        texts = self._spec.definitions
        readers = {name: partial(self.read, f"definitions.{name}", texts[name]) for name in texts}
        readers |= {entry: partial(self._entry, entry) for entry in entries_of(self._spec)}
        self._unread = set(readers)
        unexpanded = {name: read() for name, read in readers.items()}
        self._unread = set()
        self.gatherer = crowd.Gatherer(self.axes, self.species)
        self.looked_up = []
        for name in order_of_definitions(unexpanded, "model.definitions"):
            self._defined[name] = readers[name]()
        for name, species in (self._spec.species or {}).items():
            for entry, text in (species.model_extra or {}).items():
                self.read_only(f"species.{name}.{entry}", text, ["parameters", "controls"])

    def _section_of(self, name: str) -> str | None:
        if name in self._names:
            return self._names[name].split(".")[1]
        if name in self.gatherer.found or name == PAIR_ENERGY:
            return "neighbours"
        if any(name in stand_ins(pattern) for pattern in self.patterns.values()):
            return "patterns"
        if name == SPECIES:
            return "species"
        return "pair" if crowd.is_of_a_pair(name) else self.spelling(name)

    def spelling(self, name: str) -> str:
        """As the user wrote it."""
        ours = {ours: word for word, ours in (_OURS | self._pair_words).items()}
        if name in self.gatherer.found and name not in self._names:
            return self.gatherer.only_observed.get(name, self.gatherer.found[name].kind)
        return ours.get(name, as_written(name))

    def is_own(self, name: str) -> bool:
        """Whether each particle has a value of its own."""
        gathered = self.gatherer.found.get(name)
        if gathered and gathered.kind in crowd.OVER_THE_CROWD:
            return False
        return self._section_of(name) in OF_A_PARTICLE

    def _meaning(self, name: str) -> Tree:
        if name in self.tables:
            raise ValueError(f"{name} is a table; write {name}(...) for its value")
        if name in self.patterns:
            raise ValueError(f"{name} has a grid; write {name}(x, ...) for its value at a place")
        if name in self._pair_words and self._names.get(name, "model.pair") == "model.pair":
            return "name", self._pair_words[name]
        if name in self._names:
            return self._defined.get(name, ("name", name))
        if not name.endswith(("_i", "_j")):
            return "name", _OURS.get(name, name)
        tree = self._meaning(name[:-2])
        if any(map(crowd.is_of_a_pair, names_in(tree))):
            raise ValueError(f"{name[:-2]} belongs to a pair; leave its suffix out")
        if names_in(tree) & self._unread:  # on the first reading, which only finds the order
            return tree
        own = set(filter(self.is_own, names_in(tree)))
        if not own:
            raise ValueError(f"{name[:-2]} is the same for all particles; leave its suffix out")
        return crowd.with_suffix(tree, name[-1], own)

    def _period_of(self, word: str, argument: Tree) -> Tree | None:
        """That of the periodic coordinate in a function's argument."""
        periodic = sorted(plain_names(argument) & self._periods.keys())
        if len(periodic) > 1:
            problem = f"an argument of {word} holds both {periodic[0]} and {periodic[1]}"
            raise ValueError(f"{problem}; use one for each axis")
        if not periodic:
            return None
        key, text = self._periods[periodic[0]]
        if word in str(text):
            raise ValueError(f"model.{key} holds {word}(...) itself; use only parameters there")
        return self.read(key, text)

    def _turn_of(self, argument: Tree) -> float | None:
        """By how much it grows around a ring, if it is linear in that coordinate."""
        periodic = sorted(
            name for name in names_in(argument) if name.split(" #")[0] in self._periods
        )
        if not periodic:
            return None
        key, text = self._periods[periodic[0].split(" #")[0]]
        rng = np.random.default_rng(0)
        at = {
            name: rng.random(_PLACES) for name in sorted(names_in(argument))
        } | self._spec.parameters
        length = evaluate(self.read_only(key, text, ["parameters"]), at)
        here = length * rng.random(_PLACES)
        ends = [
            evaluate(argument, at | {periodic[0]: here + way * _NUDGE * length}) for way in (0, 1)
        ]
        turns = np.abs(ends[1] - ends[0]) / _NUDGE
        return float(f"{turns[0]:.9g}") if np.ptp(turns) < 1e-6 * turns[0] else None

    def _nearest(self, difference: Tree) -> Tree:
        """Along an open axis there is one image."""
        if not (period := self._period_of("nearest", difference)):
            return difference
        turns = "floor", ("+", ("/", difference, period), number(0.5))
        return "-", difference, ("*", period, turns)

    def _written_out(self, node: Tree) -> Tree | None:
        """A call of a table, or of a word that the user has not declared."""
        if node[0] not in (*self.tables, *self.patterns, *crowd.CALLS, "nearest"):
            return None
        arguments = [rewritten(each, self._written_out) for each in node[1:]]
        if node[0] in self.tables:
            table = table_of(node[0], *self.tables[node[0]], self._turn_of(arguments[0]))
            self.looked_up.append((table, arguments[0]))
            return table.tree(arguments[0])
        if pattern := self.patterns.get(node[0]):
            periods = [None if pattern.over else self._period_of(node[0], a) for a in arguments]
            return value_of(pattern, arguments, periods)
        if node[0] == "nearest":
            return self._nearest(arguments[0])
        return self.gatherer.written_out(node[0], arguments)

    def read(
        self,
        key: str,
        text: Expression,
        more: Collection[str] = (),
        calls: Mapping[str, Counts] = {},
    ) -> Tree:
        spec = self._spec
        words: dict[str, Counts] = {"nearest": 1, **(crowd.CALLS if spec.is_crowd else {})}
        words = {word: count for word, count in words.items() if word not in self._names}
        names = [*self._names, *_EVERYWHERE, *more, *([PAIR_ENERGY] if spec.pair else [])]
        suffixed = [f"{name}_{side}" for name in names if name not in more for side in "ij"]
        unlisted = [*self._pair_words, *suffixed] if spec.is_crowd else []
        words |= {name: len(pattern.shape) for name, pattern in self.patterns.items()}
        functions = {**words, **dict.fromkeys(self.tables, 1), **calls}
        try:
            tree = parse(text, names, functions, self._meaning, unlisted)
            tree = rewritten(tree, self._written_out)
        except ValueError as error:
            raise ValueError(f"model.{key}: {error}") from None
        of_a_pair = sorted(filter(crowd.is_of_a_pair, names_in(tree)))
        if of_a_pair and not key.startswith(_OF_PAIRS):
            word = self.spelling(of_a_pair[0])
            problem = "r is a pair's distance" if word == "r" else f"{word} belongs to a pair"
            raise ValueError(f"model.{key}: {problem}; use it only in pair and in neighbours")
        return tree

    def read_only(
        self,
        key: str,
        text: Expression,
        sections: Collection[str],
        calls: Mapping[str, Counts] = {},
    ) -> Tree:
        """An expression that may only use the names of these sections."""
        tree = self.gatherer.for_kernel(self.read(key, text, calls=calls))
        self.require_only(key, tree, sections)
        return tree

    def require_only(self, key: str, tree: Tree, sections: Collection[str]) -> None:
        for name in sorted(plain_names(tree)):
            if self._section_of(name) not in sections:
                fix = f"use only {' and '.join(sections)}"
                if "processes" in sections and self.spelling(name) == "t":
                    fix = "let a process with drift: 1 and start: 0 be the clock"
                raise ValueError(f"model.{key}: cannot depend on {self.spelling(name)}; {fix}")
