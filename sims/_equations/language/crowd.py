"""The words of crowds: a pair's two particles, and what a particle gathers from the others.

They follow OpenMM's CustomGBForce, where a number for each particle is a sum over its pairs and
may use earlier ones.
"""

from collections.abc import Callable, Collection, Mapping

from sims._equations.language.order import hexatic_components, steinhardt_components
from sims._equations.language.spec import (
    DISTANCE,
    SPECIES,
    Gathered,
    apart,
    of_particle,
    plain_names,
)
from sims._expressions import Counts, Tree, names_in, number, order_of_definitions, rewritten

CALLS: Mapping[str, Counts] = {"mean": (1, 2), "highest": 1, "psi6": 1, "q6": 1, "cluster": 1}
OVER_THE_CROWD = "mean", "highest"
# Each with the dimensions that it needs.
_ORDERS: dict[str, tuple[int, Callable[..., list[Tree]]]] = {
    "psi6": (2, hexatic_components),
    "q6": (3, steinhardt_components),
}
_USUAL = "x", "y", "z"


def pair_words(axes: tuple[str, ...]) -> dict[str, str]:
    """r, and r_j − r_i along each axis, with our names for them."""
    words = {"r": DISTANCE} | {f"d{axis}": apart(axis) for axis in axes}
    if not {*axes} & {*_USUAL}:
        words |= {f"d{usual}": apart(axis) for usual, axis in zip(_USUAL, axes, strict=False)}
    return words


def is_of_a_pair(name: str) -> bool:
    return name == DISTANCE or name.startswith(apart("")) or name.endswith((" #i", " #j"))


def with_suffix(tree: Tree, side: str, own: Collection[str]) -> Tree:
    """A particle's expression for particle i or j. `own` are the names that differ among them."""

    def suffixed(node: Tree) -> Tree | None:
        if node[0] in OVER_THE_CROWD:
            return node
        return (
            ("name", of_particle(node[1], side)) if node[0] == "name" and node[1] in own else None
        )

    return rewritten(tree, suffixed)


def is_species(place: int) -> Tree:
    return "==", ("name", SPECIES), number(place)


def pair_energy(pair: dict[str, Tree], axes: tuple[str, ...]) -> Tree:
    """V, less its value at the cutoff in the same direction."""
    r, cutoff = ("name", DISTANCE), pair["cutoff"]
    at_cutoff: dict[Tree, Tree] = {r: cutoff}
    for axis in axes:
        d = "name", apart(axis)
        at_cutoff[d] = "*", ("/", d, r), cutoff
    return "-", pair["potential"], rewritten(pair["potential"], at_cutoff.get)


class Gatherer:
    """Gives names to what particles gather, and keeps the list of them."""

    def __init__(self, axes: tuple[str, ...], species: tuple[str, ...]) -> None:
        self._axes = axes
        self._indicators = [is_species(place) for place in range(len(species))]
        self.found: dict[str, Gathered] = {}
        self.only_observed: dict[str, str] = {}  # with the word that each stands for

    def _named(self, gathered: Gathered, word: str = "") -> Tree:
        known = [name for name, each in self.found.items() if each == gathered and name[0] == "#"]
        name = known[0] if known else f"#{gathered.kind} {len(self.found) + 1}"
        self.found[name] = gathered
        if word:
            self.only_observed[name] = word
        return "name", name

    def _order(self, word: str, within: Tree) -> Tree:
        dimensions, components = _ORDERS[word]
        if len(self._axes) != dimensions:
            fix = "use psi6 in a plane, and q6 in three dimensions"
            raise ValueError(f"{word} needs {dimensions} dimensions, not {len(self._axes)}; {fix}")
        bond = [("/", ("name", apart(axis)), ("name", DISTANCE)) for axis in self._axes]
        sums = [self._named(Gathered("sum", term, within), word) for term in components(*bond)]
        count = self._named(Gathered("sum", number(1), within), word)
        length = "sqrt", ("+", *(("^", each, number(2)) for each in sums))
        return "/", length, ("max", count, number(1))

    def written_out(self, word: str, arguments: list[Tree]) -> Tree:
        """One of CALLS. A mean or a highest stays a function of one argument."""
        if any(map(is_of_a_pair, names_in(*arguments))):
            raise ValueError(f"{word}(...) cannot hold r, dx or a suffix; take it out")
        if word in _ORDERS:
            return self._order(word, arguments[0])
        if word == "cluster":
            return self._named(Gathered(word, number(1), arguments[0]), word)
        if len(arguments) == 1:
            return word, arguments[0]
        term, species = arguments
        if species not in self._indicators:
            raise ValueError(
                "the second argument of mean is no species; use a name of model.species"
            )
        return "/", (word, ("*", term, species)), (word, species)

    def for_kernel(self, tree: Tree) -> Tree:
        """With names in place of means and highests, which the kernel then finds in each step."""

        def named(node: Tree) -> Tree | None:
            if node[0] not in OVER_THE_CROWD:
                return None
            word = "highest" if node[0] == "highest" else ""
            return self._named(Gathered(node[0], self.for_kernel(node[1])), word)

        return rewritten(tree, named)

    def in_order(self) -> dict[str, Gathered]:
        needs = {
            name: ("+", *(("name", each) for each in plain_names(gathered.term)))
            for name, gathered in self.found.items()
        }
        return {name: self.found[name] for name in order_of_definitions(needs, "model.neighbours")}
