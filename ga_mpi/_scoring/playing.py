"""Drive trajectories from their steady state through protocols, with or without feedback."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ga_mpi._config import mode_of
from ga_mpi._protocol import Batch, Controller
from ga_mpi._scoring.cycles import Cycling
from sims import Model, Setting, State
from sims._abilities import Checkable, Timed, Variation


def copies(state: State, protocols: int) -> State:
    return {name: np.repeat(array[None], protocols, axis=0) for name, array in state.items()}


def first_controls(setting: Setting, values: np.ndarray) -> np.ndarray:
    """Those under which the start settles, for a protocol that begins with these values."""
    controls = setting.initial.copy()
    controls[[*setting.settles_under]] = values[[*setting.settles_under]]
    return controls


def steady_state(
    model: Model,
    controls: np.ndarray,
    count: int,
    rng: np.random.Generator,
    variation: Variation = Variation(),  # noqa: B008
) -> State:
    controls = np.array(variation.held or controls)
    state = copies(model.start(controls, mode_of(model).padded(count), rng), 1)
    if variation.far is not None:
        Checkable.of(model).move_far(state, variation.far)
    if variation.longer:  # first, and on other noise, so that the rest has the usual noise
        model.settle(state, controls, rng.spawn(1)[0])
    model.settle(state, controls, rng)
    return {name: array[0] for name, array in state.items()}


def begin(model: Model, batch: Batch, state: State) -> None:
    Timed.of(model).begin(state, batch.times[0, -1])


def controller_for(batch: Batch) -> Controller | None:
    """A new controller, whose memory serves one set of trajectories."""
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
    begin(model, batch, state)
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


def slices_of(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The durations and the controls as a model takes them, with the final jump."""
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
    begin(model, batch, state)
    Timed.of(model).close_cycle(state, *slices_of(batch))
    # Counted back from the period that is scored, so that periods of any length share their noise.
    seed = int(rng.integers(2**63))
    for left in range(max(math.ceil(cycling.settle / batch.times[0, -1] - 1e-9), 1), 0, -1):
        for _ in play(model, batch, state, np.random.default_rng([seed, left]), controller):
            pass
    Timed.of(model).reset_totals(state)
    observed = model.observe(state) if cycling.totals else {}
    return {name: np.array(observed[name]) for name in cycling.totals}
