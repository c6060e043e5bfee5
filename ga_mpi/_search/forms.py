"""Changes of a noisy protocol's form: moves that slopes cannot make, judged on shared noise."""

from functools import partial

import numpy as np

from ga_mpi._scoring import Purpose
from ga_mpi._search.descent import merit
from ga_mpi._search.effort import trajectories_for
from ga_mpi._search.gradients import JUMP, cosine, downhill, smoothed
from ga_mpi._search.landscape import Landscape
from ga_mpi._search.warps import shifted
from sims import State

_END_PHASE = 0.08  # of the duration


def _at_jumps(levels: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random slices, mostly those that begin with a jump."""
    jumps = np.square(np.diff(levels, axis=0, prepend=levels[:1])).sum(axis=1) + 1e-3
    return rng.choice(len(levels), count, p=jumps / jumps.sum())


def _jump_moved(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The slices to play so that one jump, or all that lies between two, comes a little later
    or sooner."""
    slices, source = len(levels), np.arange(len(levels))
    first, last = np.sort(_at_jumps(levels, 2, rng))
    first, last = (first, last) if rng.random() < 0.5 else [rng.choice([first, last])] * 2
    by = min(rng.geometric(0.5), slices) * rng.choice([-1, 1])
    moved = slice(max(first + min(by, 0), 0), last + max(by, 0))
    source[moved] = np.clip(source[moved] - by, max(first - 1, 0), last)
    return source


def _fitted(played: np.ndarray, slices: int, rng: np.random.Generator) -> np.ndarray:
    return played[((np.arange(slices) + rng.random()) * len(played) / slices).astype(int)]


def _recycled(levels: np.ndarray, longer: bool, rng: np.random.Generator) -> np.ndarray:
    """The slices to play so that a stretch is repeated or dropped, between moments that look
    alike. That adds or removes a whole cycle, or a part of one at the end."""
    slices = len(levels)
    moments = _at_jumps(levels, 5, rng)
    windows = levels[np.clip(moments[:, None] + np.array([-1, 0]), 0, slices - 1)]
    unlike = np.square(windows - windows[0]).sum(axis=(1, 2))
    apart = np.abs(moments - moments[0]) / slices
    leaves, resumes = moments[0], moments[np.argmin(unlike + apart + 1e3 * (apart < 0.04))]
    leaves, resumes = sorted([leaves, resumes], reverse=longer)
    played = np.append(np.arange(leaves), np.arange(resumes, slices))
    if rng.random() < 0.3:
        played = played[: max(len(played) - rng.integers(slices // 6 + 1), 1)]
    return _fitted(played, slices, rng)


def _leaps(levels: np.ndarray) -> np.ndarray:
    """The slices that begin with a jump over much of a span."""
    return 1 + np.flatnonzero((np.abs(np.diff(levels, axis=0)) > 2 * JUMP).any(axis=1))


def _evened(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The slices to play so that copies of one cycle take the place of all."""
    leaps = _leaps(levels)
    jumps = levels[leaps] - levels[leaps - 1]
    example = jumps[rng.integers(len(leaps))]
    begins = leaps[[cosine(jump, example) > 0.5 for jump in jumps]]
    if len(begins) < 2:
        return np.arange(len(levels))
    chosen = rng.integers(len(begins) - 1)
    cycle = np.arange(begins[chosen], begins[chosen + 1])
    copies = int((begins[-1] - begins[0]) / len(cycle) + rng.random())
    played = [*range(begins[0]), *np.tile(cycle, copies), *range(begins[-1], len(levels))]
    return _fitted(np.array(played), len(levels), rng)


def _corners(controls: int, rng: np.random.Generator) -> np.ndarray:
    """Of the bounds: all of them, or four."""
    numbers = rng.choice(2**controls, min(2**controls, 4), replace=False)
    return (numbers[:, None] >> np.arange(controls)) % 2


def _variant(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    slices, controls, _ = table.shape
    levels, kind = table[..., 0], rng.random()
    if len(_leaps(levels)) >= 6 and rng.random() < 0.25:
        return table[_evened(levels, rng)]
    if kind < 0.35:
        return table[_recycled(levels, kind < 0.13, rng)]
    if kind < 0.55:
        return np.where(rng.random((controls, 1)) < 0.8, table[_jump_moved(levels, rng)], table)
    if kind < 0.75:
        source = shifted((np.arange(slices) + 0.5) / slices, rng) * slices
        return table[np.minimum(source.astype(int), slices - 1)]
    if kind < 0.85:  # a short phase is bridged
        first = max(_at_jumps(levels, 1, rng)[0] - 1, 0)
        last = min(first + 2 + rng.integers(slices // 12 + 1), slices - 1)
        bridge = np.linspace(table[first], table[last], last - first + 1)
        return np.concatenate([table[:first], bridge, table[last + 1 :]])
    length = max(round(slices * 10 ** rng.uniform(-1.6, -0.5)), 1)  # a stretch goes to its bounds
    first = np.clip(rng.integers(-length, slices + 1), 0, slices - length)
    varied, some = table.copy(), rng.random(controls) < 0.7
    varied[first : first + length, some, 0] = _corners(controls, rng)[0, some]
    return varied


def _field(land: Landscape, walker: State, rng: np.random.Generator) -> np.ndarray:
    """The walker's point, and variants of it."""
    point = land.clip(walker["point"], room=0.05)
    table, population = land.table(point), land.plan.settings.population
    tables = [_variant(table, rng) for _ in range(int(land.pace.variants * population))]
    sums, squares = walker["edges"]
    tables += [table[downhill(table, sums * (sums**2 > squares), by)] for by in (1, 2, 4)]
    if not land.plan.slopes:  # a step on each stretch leaves a staircase
        tables += [land.table(smoothed(land, point, point[None], by)[0]) for by in (1, 3)]
    walker["edges"][:] = 0
    return np.vstack([walker["point"], land.with_tables(walker["point"], np.array(tables))])


def _gain(land: Landscape, walker: State, own: int, means: State) -> np.ndarray:
    value = merit(land, walker, means).value
    return value[own] - value[own + 1]


def change_forms(
    land: Landscape, walkers: list[State], step: int, effort: int, rng: np.random.Generator
) -> np.ndarray:
    """Race variants of each walker against it, in three heats. Returns each one's clear gain."""
    plan, fields = land.plan, np.array([_field(land, walker, rng) for walker in walkers])
    for heat, (share, places) in enumerate([(1 / 4, fields.shape[1] // 8 + 1), (1, 1)]):
        batch, count = land.protocols(np.vstack([*fields])), trajectories_for(plan, share * effort)
        means = land.scorer.score(batch, Purpose.REFINE, step + heat, count).means
        rows, survivors = np.arange(len(batch)).reshape(len(walkers), -1)[:, 1:], []
        for walker, field, own in zip(walkers, fields, rows, strict=True):
            violation, value = merit(land, walker, means)
            survivors.append(field[[0, *1 + np.lexsort((value[own], violation[own]))[:places]]])
        fields = np.array(survivors)
    batch, count = land.protocols(np.vstack([*fields])), trajectories_for(plan, 4 * effort)
    scores = land.scorer.compare(batch, Purpose.REFINE, step + 2, count)
    gains = np.zeros(len(walkers))
    for k, walker in enumerate(walkers):
        grades = merit(land, walker, scores.means)
        error = scores.error(partial(_gain, land, walker, 2 * k))
        old, new = grades.of(2 * k), grades.of(2 * k + 1)
        if (new.violation, new.value + error) < old:
            walker["point"][:], walker["slopes"][:] = fields[k, 1], 0
            gains[k] = (old.value - new.value - 2 * error) / (abs(old.value) or 1)
    return gains


def _end_phases(
    land: Landscape, table: np.ndarray, order: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """The table, squeezed to make room at its end, or with order −1 at its start, for a phase in
    a corner of the bounds that is far from what is there."""
    slices, moving = len(table), land.plan.space.ranges > 0
    length = max(round(_END_PHASE * slices), 1)
    source = (np.arange(slices - length) + 0.5) * slices / max(slices - length, 1)
    squeezed = table[source.astype(int)]
    end, tables = table[::order][-length:], []
    for corner in _corners(len(moving), rng):
        phase = end.copy()
        phase[:, moving, 0] = corner[moving]
        if np.abs(phase - end).mean(axis=0).max() > 1.5 * JUMP:
            tables.append(np.concatenate([squeezed, phase][::order]))
    return tables


def rivals(
    land: Landscape, walker: State, step: int, effort: int, ends: bool, rng: np.random.Generator
) -> list[np.ndarray]:
    """The least harmful of each kind of large change, which may pay once the rest has adapted:
    with `ends` a new phase at either end, and where there are cycles, one more or one fewer."""
    table, kinds, found = land.table(land.clip(walker["point"])), [], []
    if ends and not land.plan.space.setting.periodic:
        kinds += [_end_phases(land, table, order, rng) for order in (1, -1)]
    if len(_leaps(table[..., 0])) >= 3:
        tries = range(land.plan.settings.population // 2)
        for longer in (True, False):
            kinds.append([table[_recycled(table[..., 0], longer, rng)] for _ in tries])
    for tables in filter(None, kinds):
        points = land.with_tables(walker["point"], np.array(tables))
        means = land.scorer.score(land.protocols(points), Purpose.REFINE, step, effort).means
        found.append(points[merit(land, walker, means).best])
    return found
