"""Changes of a protocol's form, which gradients cannot make.

Each takes a table (slices, controls, inputs) in units of the spans, and returns a new one.
"""

from collections.abc import Callable

import numpy as np

Mutation = Callable[[np.ndarray, np.random.Generator], np.ndarray]
JUMP = 0.25  # a step of this size, in spans, is no part of a smooth curve
_END_PHASE = 0.08  # of the duration
_JUMPS_OF_CYCLES = 3  # large ones, at least
_SHORTEST_CYCLE = 0.04  # of the duration
_MOST_PHASES = 5  # of a new bang-bang protocol


def cosine(a: np.ndarray, b: np.ndarray) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def _large_jumps(table: np.ndarray) -> np.ndarray:
    """The slices that begin with one."""
    return 1 + np.flatnonzero((np.abs(np.diff(table[..., 0], axis=0)) > 2 * JUMP).any(axis=1))


def has_cycles(table: np.ndarray) -> bool:
    return len(_large_jumps(table)) >= _JUMPS_OF_CYCLES


def _random_slices(table: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Mostly those that begin with a jump."""
    levels = table[..., 0]
    weights = np.square(np.diff(levels, axis=0, prepend=levels[:1])).sum(axis=1) + 1e-3
    return rng.choice(len(levels), count, p=weights / weights.sum())


def _squeezed(table: np.ndarray, slices: int, rng: np.random.Generator) -> np.ndarray:
    """Played faster or slower, to fit."""
    return np.asarray(table[((np.arange(slices) + rng.random()) * len(table) / slices).astype(int)])


def move_jump(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One jump, or all that lies between two, comes a little later or sooner."""
    slices = len(table)
    source = np.arange(len(table))
    first, last = np.sort(_random_slices(table, 2, rng))
    if rng.random() < 0.5:
        first = rng.choice([first, last])
        last = first
    shift = min(rng.geometric(0.5), slices) * rng.choice([-1, 1])
    moved = slice(max(first + min(shift, 0), 0), last + max(shift, 0))
    source[moved] = np.clip(source[moved] - shift, max(first - 1, 0), last)
    return np.where(rng.random((table.shape[1], 1)) < 0.8, table[source], table)


def warp_time(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two moments move a little, and the time between and around them stretches to fit."""
    old = np.sort(rng.random(2))
    new = np.sort(np.clip(old + rng.normal(size=2) * 10 ** rng.uniform(-2.3, -1), 0, 1))
    times = np.interp((np.arange(len(table)) + 0.5) / len(table), [0, *new, 1], [0, *old, 1])
    return np.asarray(table[np.minimum((times * len(table)).astype(int), len(table) - 1)])


def _alike_moments(table: np.ndarray, rng: np.random.Generator) -> tuple[int, int]:
    """Two, in order, that are likely to be one cycle apart."""
    moments = _random_slices(table, 5, rng)
    around = table[np.clip(moments[:, None] + [-1, 0], 0, len(table) - 1), :, 0]
    unlike = np.square(around - around[0]).sum(axis=(1, 2))
    apart = np.abs(moments - moments[0]) / len(table)
    other = moments[np.argmin(np.where(apart < _SHORTEST_CYCLE, np.inf, unlike + apart))]
    return min(moments[0], other), max(moments[0], other)


def add_cycle(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    first, last = _alike_moments(table, rng)
    return _squeezed(np.concatenate([table[:last], table[first:]]), len(table), rng)


def drop_cycle(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    first, last = _alike_moments(table, rng)
    return _squeezed(np.concatenate([table[:first], table[last:]]), len(table), rng)


def copy_cycle(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Copies of one cycle take the place of all."""
    edges = _large_jumps(table)
    jumps = table[edges, :, 0] - table[edges - 1, :, 0]
    example = jumps[rng.integers(len(edges))]
    begins = edges[[cosine(jump, example) > 0.5 for jump in jumps]]
    if len(begins) < 2:
        return table
    chosen = rng.integers(len(begins) - 1)
    cycle = table[begins[chosen] : begins[chosen + 1]]
    copies = int((begins[-1] - begins[0]) / len(cycle) + rng.random())
    return _squeezed(
        np.concatenate([table[: begins[0]], *[cycle] * copies, table[begins[-1] :]]),
        len(table),
        rng,
    )


def repeat_all(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Repeats the whole protocol, since a period may hold several strokes."""
    return _squeezed(np.concatenate([table, table]), len(table), rng)


def _corner(table: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """So many slices in a random corner of the bounds."""
    phase = np.zeros((length, *table.shape[1:]))
    phase[..., 0] = rng.integers(2, size=table.shape[1])
    return phase


def bang_bang(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A new table like this one: a few phases of random length, each in a corner of the bounds."""
    switches = np.sort(rng.integers(len(table) + 1, size=rng.integers(1, _MOST_PHASES)))
    lengths = np.diff([0, *switches, len(table)])
    return np.concatenate([_corner(table, length, rng) for length in lengths])


def send_to_bounds(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Some controls, for a stretch of time."""
    length = max(round(len(table) * 10 ** rng.uniform(-1.6, -0.5)), 1)
    first = np.clip(rng.integers(-length, len(table) + 1), 0, len(table) - length)
    mutant = table.copy()
    some = rng.random(table.shape[1]) < 0.7
    mutant[first : first + length, some, 0] = _corner(table, length, rng)[:, some, 0]
    return mutant


def hold_at_bound(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One control, throughout. Where it acts by its square, no gradient leads away from 0."""
    mutant = table.copy()
    mutant[:, rng.integers(table.shape[1]), 0] = rng.integers(2)
    return mutant


def change_last_phase(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Adds a last phase in a corner of the bounds that is far from how the protocol ends. Where it
    has cycles, it may end a stroke sooner instead."""
    length = max(round(_END_PHASE * len(table)), 1)
    jumps = _large_jumps(table[: len(table) - length // 2])
    if len(jumps) >= _JUMPS_OF_CYCLES and rng.random() < 0.5:
        return _squeezed(table[: jumps[-1]], len(table), rng)
    for _ in range(8):
        phase = _corner(table, length, rng)
        if np.abs(phase - table[-length:])[..., 0].mean(axis=0).max() > 1.5 * JUMP:
            break
    return np.concatenate([_squeezed(table, len(table) - length, rng), phase])


def change_first_phase(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return change_last_phase(table[::-1], rng)[::-1]


def small_mutations(table: np.ndarray) -> list[Mutation]:
    """Those that may pay at once."""
    kinds: list[Mutation] = [
        move_jump,
        warp_time,
        add_cycle,
        drop_cycle,
        drop_cycle,
        send_to_bounds,
    ]
    jumps = len(_large_jumps(table))
    if not jumps:
        return [*kinds, hold_at_bound]
    return [*kinds, copy_cycle, copy_cycle] if jumps >= 2 * _JUMPS_OF_CYCLES else kinds


def large_mutations(table: np.ndarray, periodic: bool) -> list[Mutation]:
    """Those that pay only once the rest of the protocol has adapted."""
    kinds: list[Mutation] = [repeat_all] if periodic else [change_last_phase, change_first_phase]
    return [*kinds, add_cycle, drop_cycle] if has_cycles(table) else kinds
