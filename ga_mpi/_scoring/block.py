"""One block of trajectories under a batch of protocols: the work that ranks do."""

import copy
import math
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ga_mpi._config import mode_of
from ga_mpi._protocol import Batch, Controller
from ga_mpi._scoring.control_variates import noise_sums
from ga_mpi._scoring.cycles import Cycling
from ga_mpi._scoring.exploration import Explorer
from ga_mpi._scoring.slopes import slope_sums
from sims import Model, State
from sims._model import VARIANCE, Cyclic, Explained, Gridded, Traceable

PLACE = "the mean of "  # the name of a variable's mean begins so


class Purpose(IntEnum):
    """Part of the key of all noise. The numbers belong to the record format."""

    FOUNDERS = 0
    MUTATION = 1
    POOL = 2
    SEARCH = 3
    PLAYOFF = 4
    FINAL = 5
    EVALUATE = 6
    REPLAY = 7
    WARP = 8
    CHECK = 9
    SPAN = 10
    REFINE = 11
    HALF_STEP = 12
    LONGER = 13
    TRIAL = 14


def generator(seed: int, purpose: Purpose, step: int = 0, block: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, step, block)))


def copies(state: State, protocols: int) -> State:
    return {name: np.repeat(array[None], protocols, axis=0) for name, array in state.items()}


class Variant(NamedTuple):
    """A change to a simulation that should not change its results."""

    finer: bool | None = None  # which of two steps on one Brownian path
    longer: bool = False  # it settles for twice as long
    far: int | None = None  # the way in which its start is moved far away
    fineness: float = 1  # of a grid


def steady_state(
    model: Model,
    controls: np.ndarray,
    count: int,
    rng: np.random.Generator,
    variant: Variant = Variant(),  # noqa: B008
) -> State:
    state = copies(model.start(controls, mode_of(model).padded(count), rng), 1)
    if variant.far is not None and isinstance(model, Explained):
        model.move_far(state, variant.far)
    if variant.longer:  # first, and on other noise, so that the rest has the usual noise
        model.settle(state, controls, rng.spawn(1)[0])
    model.settle(state, controls, rng)
    return {name: array[0] for name, array in state.items()}


def _begin(model: Model, batch: Batch, state: State) -> None:
    if isinstance(model, Explained):
        model.begin(state, batch.times[0, -1])


def controller_for(batch: Batch) -> Controller | None:
    """For one set of trajectories, from their start on."""
    return Controller(batch.feedback) if batch.feedback else None


def _readings(
    model: Model, state: State, noise: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(measurements, protocols, count), with their errors."""
    measured = model.measure(state)
    readings = np.array([measured[name] for name in model.measurements], float)
    errors = rng.standard_normal((len(readings), 1, readings.shape[2]))
    return np.asarray(readings + noise[:, None, None] * errors)


def play(
    model: Model,
    batch: Batch,
    state: State,
    rng: np.random.Generator,
    controller: Controller | None,
    pauses: Iterable[int] = (),
) -> Iterator[tuple[int, np.ndarray | None]]:
    """Drive `state` through a batch whose protocols share their times, both jumps included.

    Yields before each measurement, at `pauses` and at the end: the number of slices done, and
    the readings (measurements, protocols, count) if some were taken since the last yield.
    """
    durations = np.diff(batch.times[0])
    measured_at = set(controller.feedback.measured_at.tolist()) if controller else set()
    _begin(model, batch, state)
    for first, last in pairwise(sorted({0, len(durations), *measured_at, *pauses})):
        readings = None
        if not controller:
            controls = batch.values[:, first:last].transpose(1, 2, 0)[..., None]
        else:
            if first in measured_at:
                readings = _readings(model, state, controller.feedback.noise, rng)
                controller.read(readings)
            controls = controller.controls(slice(first, last))
        held = durations[first:last]
        if last == len(durations):
            final = batch.final[:, None, None]
            final = np.where(np.isnan(final), controls[-1], final)
            held = np.append(held, 0)
            controls = np.concatenate([controls, final[None]])
        model.advance(state, held, controls, rng)
        yield last, readings


def _moments(samples: np.ndarray) -> np.ndarray:
    """(…, protocols, count) → (protocols, sum and sum of squares, …)"""
    samples = np.ascontiguousarray(samples, float)
    return np.moveaxis(np.array([samples.sum(axis=-1), (samples**2).sum(axis=-1)]), -1, 0)


def _sum_and_scatter(samples: np.ndarray) -> np.ndarray:
    """(observables, protocols, count) → (protocols, 2, observables). A plain sum of squares
    would lose the scatter of values that lie far from zero."""
    samples = np.ascontiguousarray(samples, float)
    sums = samples.sum(axis=-1)
    scatter = np.square(samples - sums[..., None] / samples.shape[-1]).sum(axis=-1)
    return np.moveaxis(np.array([sums, scatter]), -1, 0)


def merged(pieces: State) -> State:
    """The sums of several groups of trajectories, which are the first axis, as those of one."""
    with np.errstate(all="ignore"):
        total = {name: array.sum(axis=0) for name, array in pieces.items()}
        counts, sums = pieces["count"][..., None], pieces["observables"][:, :, 0]
        offsets = sums / counts - total["observables"][:, 0] / total["count"][:, None]
        total["observables"][:, 1] += np.cumsum(counts * offsets**2, axis=0)[-1]
    return total


class Wanted(NamedTuple):
    """What a block is to give beyond the observables."""

    distances: bool = False
    whereabouts: bool = False
    tails: bool = False  # the fourth moments of the observables
    goal: tuple[str, ...] = ()  # the observables that the next two are for
    gradients: bool = False
    nudge: float = 0  # for the gradients of a feedback network, in spans
    response: np.ndarray | None = None  # to the noise, as far as known, for each protocol
    control_variates: bool = False  # the sums from which the response is fitted afterwards
    cycling: Cycling | None = None  # for a periodic protocol

    def of(self, rows: np.ndarray) -> "Wanted":
        return self if self.response is None else self._replace(response=self.response[rows])


def _slices_of(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """As a model takes them, with the final jump."""
    controls = np.concatenate([batch.values, batch.final_values[:, None]], axis=1)
    return np.append(np.diff(batch.times[0]), 0), controls.transpose(1, 2, 0)[..., None]


def settle_in_cycle(
    model: Model,
    batch: Batch,
    state: State,
    rng: np.random.Generator,
    cycling: Cycling | None,
    controller: Controller | None,
) -> State:
    """Repeat a periodic protocol. Returns the running totals, which must be taken off later."""
    if not cycling:
        return {}
    if isinstance(model, Cyclic):
        _begin(model, batch, state)
        model.close_cycle(state, *_slices_of(batch))
    # Counted back from the period that is scored, so that periods of any length share their noise.
    seed = int(rng.integers(2**63))
    for left in range(max(math.ceil(cycling.settle / batch.times[0, -1] - 1e-9), 1), 0, -1):
        for _ in play(model, batch, state, np.random.default_rng([seed, left]), controller):
            pass
    if isinstance(model, Cyclic):
        model.open_books(state)
    observed = model.observe(state) if cycling.totals else {}
    return {name: np.array(observed[name]) for name in cycling.totals}


def _traced(
    model: Traceable,
    batch: Batch,
    state: State,
    count: int,
    rng: np.random.Generator,
    wanted: Wanted,
) -> State:
    """Advance the state, and return the sums for slopes."""
    _begin(model, batch, state)
    trace = model.trace(state, *_slices_of(batch), rng)
    outcome = model.observe(state)
    if wanted.cycling:  # what a change does to the next period, it has had from the last one
        later = copy.deepcopy(state)
        _begin(model, batch, later)
        sequel = model.trace(later, *_slices_of(batch), rng)
        then = model.observe(later)
        outcome = {name: then[name] + (name not in trace.booked) * outcome[name] for name in then}
        trace = trace.followed_by(sequel)
    return slope_sums(trace, outcome, wanted.goal, count, wanted.response)


def _noise_of(model: Traceable, batch: Batch, state: State, rng: np.random.Generator) -> np.ndarray:
    """Advance the state, and return its noise as (slices, kinds, protocols, count)."""
    _begin(model, batch, state)
    return model.trace(state, *_slices_of(batch), rng).noise


def _observed(model: Model, state: State, before: State) -> State:
    """Without what a cycle had added up before the period that counts."""
    observed = model.observe(state)
    count = observed[model.observables[0]].shape[1]
    return observed | {name: observed[name] - total[:, :count] for name, total in before.items()}


def _first(state: State, count: int) -> State:
    return {name: array[:, :count] for name, array in state.items()}


def _explored(
    model: Model, batch: Batch, start: State, rng: np.random.Generator, wanted: Wanted, usual: State
) -> State:
    """The sums for a network's gradients, from the nudged twin of the `usual` observables."""
    assert batch.feedback
    state = copies(start, len(batch))
    explorer = Explorer(batch.feedback, wanted.nudge, rng.spawn(1)[0])
    before = settle_in_cycle(model, batch, state, rng, wanted.cycling, explorer)
    count = usual[model.observables[0]].shape[1]
    earlier = dict(state)
    for _ in play(model, batch, state, rng, explorer):
        if isinstance(model, Explained) and explorer.last is not None:
            on = model.jump_costs(earlier, explorer.unnudged, explorer.last)
            off = model.jump_costs(state, explorer.last, explorer.unnudged)
            none = np.zeros_like(explorer.last[0])
            costs = [on.get(name, none) + off.get(name, none) for name in wanted.goal]
            explorer.note_cost(np.array(costs)[..., :count])
        earlier = dict(state)
    nudged = _observed(model, _first(state, count), before)
    changes = []
    for name in wanted.goal:
        own = name.removeprefix(VARIANCE)
        twins = np.array([nudged[own], usual[own]], float)
        if name != own:
            twins = np.square(twins - twins.mean(axis=2, keepdims=True))
        changes.append(twins[0] - twins[1])
    return explorer.gradient_sums(np.array(changes))


def simulate(
    model: Model, batch: Batch, start: State, count: int, rng: np.random.Generator, wanted: Wanted
) -> State:
    """Sums over the first `count` trajectories of `start`, with a row for each protocol."""
    state = copies(start, len(batch))
    sums = {"count": np.full(len(batch), count)}
    controller = controller_for(batch)
    noise = None
    twins_noise = copy.deepcopy(rng) if wanted.gradients and controller else None
    with np.errstate(all="ignore"):  # a score that is not finite is counted, not warned of
        before = settle_in_cycle(model, batch, state, rng, wanted.cycling, controller)
        if wanted.gradients and isinstance(model, Traceable) and not controller:
            sums |= _traced(model, batch, state, count, rng, wanted)
        elif isinstance(model, Traceable) and (
            wanted.control_variates or wanted.response is not None
        ):
            noise = _noise_of(model, batch, state, rng)[..., :count]
        else:
            played = play(model, batch, state, rng, controller)
            if readings := [_moments(seen[..., :count]) for _, seen in played if seen is not None]:
                sums["readings"] = np.stack(readings, axis=2)
        state = _first(state, count)
        observed = _observed(model, state, before)
        if twins_noise:
            sums |= _explored(model, batch, start, twins_noise, wanted, observed)
        if noise is not None and wanted.response is not None:
            # A cycle's response is for two periods, of which the second is like this one.
            explained = np.einsum("psko,skpc->opc", wanted.response[:, -len(noise) :], noise)
            for name, part in zip(wanted.goal, explained, strict=True):
                observed[name] = observed[name] - part
        samples = np.array([observed[name] for name in model.observables], float)
        sums["observables"] = _sum_and_scatter(samples)
        if noise is not None and wanted.control_variates:
            sums |= noise_sums(noise, batch.times[0], samples)
        for k, name in enumerate(model.observables):
            if isinstance(model, Gridded) and VARIANCE + name in observed:
                sums["observables"][:, 1, k] = observed[VARIANCE + name][:, 0]
        if wanted.tails:
            squares = np.square(samples - samples.mean(axis=-1, keepdims=True))
            sums["fourth"] = np.square(squares).sum(axis=-1).T
        if wanted.whereabouts and isinstance(model, Explained):
            sums |= {
                PLACE + name: each.sum(axis=1) for name, each in model.whereabouts(state).items()
            }
        if wanted.distances:
            sums["tally"] = np.asarray(model.tally(state), float)
    return sums
