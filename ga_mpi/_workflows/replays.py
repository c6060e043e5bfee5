"""A protocol played again slowly, for time series and pictures."""

from collections.abc import Iterator

import numpy as np

from ga_mpi._checks import with_cycle_settled
from ga_mpi._config import ConfigSource, blame, load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch, Controller, Protocol
from ga_mpi._scoring import (
    Purpose,
    controller_for,
    copies,
    cycling_of,
    first_controls,
    generator,
    play,
    settle_in_cycle,
    steady_state,
)
from ga_mpi._store import ProtocolSource, find_protocol
from sims import Setting, State


def _feedback_seen(controller: Controller | None, count: int) -> State:
    if not controller or controller.last is None:
        return {}
    arrays = {"readings": controller.readings, "controls": controller.last}
    return {f"feedback.{name}": array[:, 0, :count].T for name, array in arrays.items()}


def controls_at(setting: Setting, protocol: Protocol, times: np.ndarray) -> np.ndarray:
    """The controls as a replay's frames have them: the first comes before its jump, and the last
    after."""
    controls = np.where(times[:, None] < protocol.duration, protocol.at(times), protocol.final)
    first = protocol.final if setting.periodic else first_controls(setting, protocol.values[0])
    return np.vstack([first, controls[1:]])


def replay(config: ConfigSource, protocol: ProtocolSource, *, frames: int = 41) -> Iterator[State]:
    """Follow `model.trajectories` fresh trajectories, in this process, and yield them in blocks.

    A block has `t`, equally spaced from before the first jump to after the last and any hold,
    and the model's observables and snapshot with shape (frames, trajectories, ...).
    Equations also give each variable and named sum as `particles.NAME`.
    An exact model has one trajectory, the mean. With feedback, `feedback.readings` and
    `feedback.controls` hold the latest ones along their last axis.
    """
    plan = load_plan(config)
    protocol = find_protocol(plan, protocol)
    plan = with_cycle_settled(Team(), plan, [protocol])
    model, setting = plan.model, plan.space.setting
    batch = Batch.of(protocol, setting).held_for(setting.hold)
    edges = batch.times[0]
    times = np.linspace(0, edges[-1], max(frames, 2))
    nearest = edges[np.abs(edges[:, None] - times).argmin(axis=0)]
    times = np.where(np.isclose(times, nearest, rtol=1e-9, atol=0), nearest, times)  # no slivers
    batch = batch.cut_at(times)
    pauses = set(np.searchsorted(batch.times[0], times).tolist())
    total = plan.mode.ensemble(model.trajectories)

    cycling = cycling_of(model, setting, plan.settle)

    def look(state: State, before: State, count: int) -> State:
        visible = model.observe(state) | model.snapshot(state)
        visible |= {name: visible[name] - total for name, total in before.items()}
        return {name: np.array(array[0, :count]) for name, array in visible.items()}

    for block, first in enumerate(range(0, total, model.block)):
        count = min(model.block, total - first)
        rng = generator(plan.seed, Purpose.REPLAY, 0, block)
        with blame(model):
            state = copies(
                steady_state(model, first_controls(setting, protocol.values[0]), count, rng), 1
            )
            controller = controller_for(batch)
            before = settle_in_cycle(model, batch, state, rng, cycling, controller)
            seen = [look(state, before, count)]
            for done, _ in play(model, batch, state, rng, controller, pauses):
                if done in pauses:
                    seen.append(look(state, before, count) | _feedback_seen(controller, count))
            seen[0] = seen[1] | seen[0]  # the first reading is at t = 0
        yield {"t": times} | {name: np.array([frame[name] for frame in seen]) for name in seen[0]}
