"""From observables to a ranking: feasible protocols by their objective, the rest by their miss."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ga_mpi._config.schema import ObjectiveSection
from ga_mpi._ground import Means
from sims import Model
from sims._expressions import (
    Tree,
    evaluate,
    names_in,
    number,
    order_of_definitions,
    parse,
    plain_text,
    rewritten,
)
from sims._model import VARIANCE

DURATION = "duration"  # a goal may name it like an observable


class Grade(NamedTuple):
    """The smaller is the better. Both parts are infinite for a score that is not finite."""

    violation: float
    value: float


class Grades(NamedTuple):
    """Those of several protocols."""

    violation: np.ndarray
    value: np.ndarray

    def of(self, row: int) -> Grade:
        return Grade(float(self.violation[row]), float(self.value[row]))

    @property
    def ranking(self) -> np.ndarray:
        """Indices from best to worst, without those whose score is not finite."""
        order = np.lexsort((self.value, self.violation))
        return order[np.isfinite(self.violation[order])]

    @property
    def best(self) -> int:
        return int(np.lexsort((self.value, self.violation))[0])


class Limit(NamedTuple):
    label: str
    bound: float
    side: int  # 1 for an upper limit, and −1 for a lower one


@dataclass(frozen=True)
class Objective:
    """Its quantities are expressions of the means, each by the label that the user gave it."""

    label: str
    quantities: dict[str, Tree]
    limits: tuple[Limit, ...] = ()
    sign: int = 1  # −1 to maximise
    seeks_duration: bool = False
    names: list[str] = field(default_factory=list)  # of the means that the search needs

    def of(self, label: str, means: Means) -> np.ndarray:
        return np.asarray(evaluate(self.quantities[label], means) + 0 * means[DURATION])

    def value(self, means: Means) -> np.ndarray:
        """What is minimised."""
        return self.sign * self.of(self.label, means)

    def excesses(self, means: Means) -> np.ndarray:
        """(limits, protocols): by what fraction each limit is exceeded; negative if it is kept."""
        rows = [
            side * (self.of(label, means) - bound) / (abs(bound) or 1)
            for label, bound, side in self.limits
        ]
        return np.reshape(rows, (len(rows), len(means[DURATION])))

    def terms(self, means: Means) -> np.ndarray:
        """(1 + limits, protocols): the value, and then the excesses."""
        with np.errstate(all="ignore"):
            return np.vstack([self.value(means), self.excesses(means)])

    def partial_derivatives(
        self, means: dict[str, float], scales: dict[str, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """One protocol's terms, and their derivatives (terms, names) with respect to its means.

        A mean's scale says how much it can change, which matters where it is near 0.
        """
        point = np.array([*means.values()])
        nudges = 1e-6 * (np.abs(point) + [scales.get(name, 0) for name in means])
        nudges = np.where(nudges > 0, nudges, 1)
        rows = point + np.vstack([0 * nudges, np.diag(nudges), -np.diag(nudges)])
        terms = self.terms(dict(zip(means, rows.T, strict=True)))
        raised, lowered = terms[:, 1 : 1 + len(point)], terms[:, 1 + len(point) :]
        with np.errstate(all="ignore"):
            return terms[:, 0], (raised - lowered) / (2 * nudges)

    def grade(self, means: Means) -> Grades:
        with np.errstate(invalid="ignore"):
            excesses = self.excesses(means)
            value = self.value(means)
            violation = np.maximum(excesses, 0).sum(axis=0)
        finite = np.isfinite(value) & np.isfinite(excesses).all(axis=0)
        return Grades(np.where(finite, violation, np.inf), np.where(finite, value, np.inf))

    @property
    def all_names(self) -> set[str]:
        """Also of the means that are only reported."""
        return names_in(*self.quantities.values())


def mentioned(section: ObjectiveSection) -> list[str]:
    """What an experiment has to measure: the names in its objective that are no functions."""
    texts = [*section.weights, *section.subject_to, *(section.definitions or {}).values()]
    names = re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", plain_text(" , ".join(texts)))
    known = {DURATION, *(section.definitions or ())} | ({"pi", "π"} - set(texts))
    return [name for name in dict.fromkeys(names) if name not in known]


def _with_variances(tree: Tree, observables: Collection[str]) -> Tree:
    def named(node: Tree) -> Tree | None:
        if node[0] != "variance":
            return None
        if node[1][0] != "name" or node[1][1] not in observables:
            fix = f"use one of: {', '.join(observables)}"
            raise ValueError(f"variance takes the name of an observable; {fix}")
        return "name", VARIANCE + node[1][1]

    return rewritten(tree, named)


def objective_of(section: ObjectiveSection, model: Model, constants: dict[str, float]) -> Objective:
    """`constants` are the model's parameters. Raises ValueError for a mistake."""
    known, definitions = [*model.observables, *model.distances, DURATION], section.definitions or {}
    if taken := sorted(definitions.keys() & known):
        raise ValueError(f"objective.definitions.{taken[0]}: is an observable; use another name")
    numbers = {n: number(v) for n, v in constants.items() if n not in (*known, *definitions)}
    defined: dict[str, Tree] = {}

    def meaning(name: str) -> Tree:
        return (numbers | defined).get(name, ("name", name))

    def read(key: str, text: str) -> Tree:
        try:
            tree = parse(text, [*known, *definitions, *numbers], {"variance": 1}, meaning)
            return _with_variances(tree, model.observables)
        except ValueError as error:
            problem = str(error).replace("unknown name", "unknown observable")
            raise ValueError(f"objective.{key}: {problem}") from None

    unexpanded = {name: read(f"definitions.{name}", text) for name, text in definitions.items()}
    for name in order_of_definitions(unexpanded, "objective.definitions"):
        defined[name] = read(f"definitions.{name}", definitions[name])
    key, weights = "minimize" if section.maximize is None else "maximize", section.weights
    terms = [("*", number(weight), read(key, text)) for text, weight in sorted(weights.items())]
    label = " + ".join(text if w == 1 else f"{w:g} {text}" for text, w in weights.items())
    searched = {label: ("+", *terms) if terms else number(0)}
    limits = []
    for text, given in sorted(section.subject_to.items()):
        searched[text] = read("subject_to", text)
        low, high = given if isinstance(given, tuple) else (None, given)
        limits += [
            Limit(text, bound, side) for bound, side in ((high, 1), (low, -1)) if bound is not None
        ]
    names = sorted(names_in(*searched.values()))
    if not terms or set(names) <= {DURATION}:
        raise ValueError(
            f"objective: names no observable; {key} one, or limit one under subject_to"
        )
    sign = 1 if key == "minimize" else -1
    return Objective(label, searched | defined, tuple(limits), sign, DURATION in weights, names)
