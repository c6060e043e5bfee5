"""Whether a crowd's equations make sense. Each raises ValueError if not."""

import numpy as np

from sims._equations.crowd.neighbourhood import Neighbourhood, ranges_of
from sims._equations.language.spec import (
    PAIR_ENERGY,
    Equations,
    apart,
    as_written,
    of_particle,
)
from sims._expressions import Tree, evaluate, names_in
from sims._model import State

_ROUNDING = 1e-6  # of the size of a term
_JUMP = 0.05  # the same


def _key_of(name: str, part: str) -> str:
    """That of a sum's term or range in the config."""
    if name == PAIR_ENERGY:
        return "model.pair." + {"sum": "potential", "within": "cutoff"}[part]
    if name.startswith("#"):
        return "model: the range of psi6, q6 or cluster"
    return f"model.neighbours.{name}.{part}"


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        size = np.abs(first) + np.abs(second) + np.nanmedian(np.abs(first))
        return bool(np.mean(np.abs(first - second) > _ROUNDING * size) > 0.01)


def require_ranges(equations: Equations, at: State, sides: np.ndarray) -> None:
    """Within half of each side, a pair has one image."""
    for name, (kind, _, within) in equations.gathered.items():
        if kind not in ("sum", "cluster"):
            continue
        ranges = ranges_of([within], len(equations.species), at)
        key, longest = _key_of(name, "within"), ranges.max()
        if not (np.isfinite(ranges) & (ranges > 0)).all():
            raise ValueError(f"{key}: is not above 0; give a distance")
        if (2 * longest > sides[sides > 0] * (1 + 1e-9)).any():
            fix = f"lower it, or make each side of the box at least {2 * longest:g}"
            raise ValueError(f"{key}: {longest:g} is above half the box; {fix}")


def _with_pair_within(around: Neighbourhood, at: State, within: Tree) -> State:
    pair = around.pair(at)
    return pair | around.separation(around.distance(evaluate(within, pair)))


def require_symmetry(equations: Equations, around: Neighbourhood, at: State) -> None:
    """Or else the forces would not follow from one energy."""
    pair = _with_pair_within(around, at, equations.pair["cutoff"])
    swapped = {apart(x): -pair[apart(x)] for x in equations.space}
    for name in at:
        i, j = of_particle(name, "i"), of_particle(name, "j")
        swapped |= {i: pair[j], j: pair[i]}
    for part, tree in equations.pair.items():
        if _differ(evaluate(tree, pair), evaluate(tree, pair | swapped)):
            fix = "make it symmetric, and put what is not reciprocal in a force, through neighbours"
            raise ValueError(f"model.pair.{part}: changes when i and j are swapped; {fix}")


def require_periodic_pairs(equations: Equations, around: Neighbourhood, at: State) -> None:
    """A position on a periodic axis is only known up to a period."""
    for name, (_, term, within) in equations.gathered.items():
        for x, period in (equations.box | equations.rings).items():
            for own in sorted(names_in(term) & {of_particle(x, side) for side in "ij"}):
                pair = _with_pair_within(around, at, within)
                shifted = pair | {own: pair[own] + evaluate(period, at)}
                if _differ(evaluate(term, pair), evaluate(term, shifted)):
                    fix = f"write d{x} for {x}_j - {x}_i" if x in equations.box else "use nearest"
                    problem = f"is not periodic in {as_written(own)}"
                    raise ValueError(f"{_key_of(name, 'sum')}: {problem}; {fix}")


def require_smooth_friction(equations: Equations, around: Neighbourhood, at: State) -> None:
    """A friction that varies adds a drift, which takes the derivative of its sums."""
    for x, entry in equations.coordinates.items():
        for name in equations.gathered_in(entry["friction"]):
            kind, term, within = equations.gathered[name]
            key = f"model.coordinates.{x}.friction"
            if equations.gathered_in(term):
                raise ValueError(
                    f"{key}: cannot use a sum or a mean that holds another; simplify it"
                )
            if kind != "sum" or x not in equations.space or "mass" in entry:
                continue
            inside = _with_pair_within(around, at, within)
            at_edge = inside | around.separation(evaluate(within, inside) + 0 * at[x])
            sizes = [np.nanmean(np.abs(evaluate(term, each))) for each in (at_edge, inside)]
            if sizes[0] > 1e-3 * sizes[1] and np.any(evaluate(entry["temperature"], at)):
                fix = f"make the term of {name} fall to 0 there, as (1 - r/R)^2 does"
                raise ValueError(f"{key}: jumps as a neighbour comes within range; {fix}")


def jumping_push(equations: Equations, around: Neighbourhood, at: State) -> str | None:
    """A warning. Where a force along a pair's axis jumps, its work has an error of order √dt, which
    the trial of the step is too noisy to see."""
    forces = [equations.coordinates[x]["force"] for x in equations.space]
    for name in equations.gathered_in(*forces):
        kind, term, within = equations.gathered[name]
        if kind != "sum" or not names_in(term) & {*map(apart, equations.space)}:
            continue
        inside = _with_pair_within(around, at, within)
        edge = evaluate(within, inside) + 0 * at[equations.space[0]]
        places = {"as a neighbour comes within range": edge}
        if len(equations.space) == 1:
            places["as two particles pass each other"] = _ROUNDING * edge
        usual = np.nanmean(np.abs(evaluate(term, inside)))
        for words, r in places.items():
            if np.nanmean(np.abs(evaluate(term, inside | around.separation(r)))) > _JUMP * usual:
                fix = "make it fall to 0 there, or compare a far smaller model.dt"
                problem = f"jumps {words}, so the heat may be off by more than its error"
                return f"{_key_of(name, 'sum')}: {problem}; {fix}"
    return None
