"""One block of trajectories under a batch of protocols: the work that ranks do."""

import copy
from typing import NamedTuple

import numpy as np

from ga_mpi._ground import Sums
from ga_mpi._protocol import Batch
from ga_mpi._scoring.control_variates import noise_sums
from ga_mpi._scoring.cycles import Cycling
from ga_mpi._scoring.exploration import Explorer
from ga_mpi._scoring.likelihood_ratio import gradient_sums
from ga_mpi._scoring.playing import begin, controller_for, copies, play, settle_in_cycle, slices_of
from ga_mpi._scoring.sums import moments, sum_and_scatter
from sims import Model, State
from sims._model import VARIANCE, Explained, Gridded, Traceable

PLACE = "the mean of "  # the name of a variable's mean begins so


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


def _traced(
    model: Traceable,
    batch: Batch,
    state: State,
    count: int,
    rng: np.random.Generator,
    wanted: Wanted,
) -> Sums:
    """Advance the state, and return the sums for gradients."""
    begin(model, batch, state)
    trace = model.trace(state, *slices_of(batch), rng)
    outcome = model.observe(state)
    if wanted.cycling:  # what a change does to the next period, it has had from the last one
        later = copy.deepcopy(state)
        begin(model, batch, later)
        sequel = model.trace(later, *slices_of(batch), rng)
        then = model.observe(later)
        # A running total already holds the first period. Anything else is added up.
        outcome = {
            name: value if name in trace.cost_so_far else value + outcome[name]
            for name, value in then.items()
        }
        trace = trace.followed_by(sequel)
    return gradient_sums(trace, outcome, wanted.goal, count, wanted.response)


def _noise_of(model: Traceable, batch: Batch, state: State, rng: np.random.Generator) -> np.ndarray:
    """Advance the state, and return its noise as (slices, kinds, protocols, count)."""
    begin(model, batch, state)
    return model.trace(state, *slices_of(batch), rng).noise


def _observed(model: Model, state: State, before: State) -> State:
    """The observables, less what a cycle had added up before the period that counts."""
    observed = model.observe(state)
    count = observed[model.observables[0]].shape[1]
    return observed | {name: observed[name] - total[:, :count] for name, total in before.items()}


def _first(state: State, count: int) -> State:
    return {name: array[:, :count] for name, array in state.items()}


def _explored(
    model: Model, batch: Batch, start: State, rng: np.random.Generator, wanted: Wanted, usual: State
) -> Sums:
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


def _less_known_noise(observed: State, noise: np.ndarray, wanted: Wanted) -> State:
    """The observables without what their known response to the noise explains."""
    if wanted.response is None:
        return observed
    # A cycle's response is for two periods, of which the second is like this one.
    explained = np.einsum("psko,skpc->opc", wanted.response[:, -len(noise) :], noise)
    parts = zip(wanted.goal, explained, strict=True)
    return observed | {name: observed[name] - part for name, part in parts}


def _observable_sums(model: Model, observed: State, samples: np.ndarray, wanted: Wanted) -> Sums:
    sums = {"observables": sum_and_scatter(samples)}
    if isinstance(model, Gridded):  # it has no scatter, but solves for the variance
        for k, name in enumerate(model.observables):
            if VARIANCE + name in observed:
                sums["observables"][:, 1, k] = observed[VARIANCE + name][:, 0]
    if wanted.tails:
        squares = np.square(samples - samples.mean(axis=-1, keepdims=True))
        sums["fourth"] = np.square(squares).sum(axis=-1).T
    return sums


def _state_sums(model: Model, state: State, wanted: Wanted) -> Sums:
    sums = {}
    if wanted.whereabouts and isinstance(model, Explained):
        for name, values in model.whereabouts(state).items():
            sums[PLACE + name] = values.sum(axis=1)
    if wanted.distances:
        sums["tally"] = np.asarray(model.tally(state), float)
    return sums


@np.errstate(all="ignore")  # a score that is not finite is counted, not warned of
def simulate(
    model: Model, batch: Batch, start: State, count: int, rng: np.random.Generator, wanted: Wanted
) -> Sums:
    """Sums over the first `count` trajectories of `start`, with a row for each protocol."""
    state = copies(start, len(batch))
    sums = {"count": np.full(len(batch), count)}
    controller = controller_for(batch)
    twins_rng = copy.deepcopy(rng) if wanted.gradients and controller else None
    needs_noise = wanted.control_variates or wanted.response is not None
    noise = None

    before = settle_in_cycle(model, batch, state, rng, wanted.cycling, controller)
    if isinstance(model, Traceable) and wanted.gradients and not controller:
        sums |= _traced(model, batch, state, count, rng, wanted)
    elif isinstance(model, Traceable) and needs_noise:
        noise = _noise_of(model, batch, state, rng)[..., :count]
    else:
        played = play(model, batch, state, rng, controller)
        readings = [moments(seen[..., :count]) for _, seen in played if seen is not None]
        if readings:
            sums["readings"] = np.stack(readings, axis=2)

    state = _first(state, count)
    observed = _observed(model, state, before)
    if twins_rng:
        sums |= _explored(model, batch, start, twins_rng, wanted, observed)
    if noise is not None:
        observed = _less_known_noise(observed, noise, wanted)
    samples = np.array([observed[name] for name in model.observables], float)
    sums |= _observable_sums(model, observed, samples, wanted)
    if noise is not None and wanted.control_variates:
        sums |= noise_sums(noise, batch.times[0], samples)
    return sums | _state_sums(model, state, wanted)
