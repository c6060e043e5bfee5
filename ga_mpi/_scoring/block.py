"""One block of trajectories under a batch of protocols: the work that ranks do.

Each kind of request has one function here. All give sums with a row for each protocol.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from ga_mpi._ground import Sums
from ga_mpi._protocol import Batch, Controller
from ga_mpi._scoring.control_variates import noise_sums
from ga_mpi._scoring.cycles import Cycling
from ga_mpi._scoring.exploration import Explorer
from ga_mpi._scoring.likelihood_ratio import gradient_sums
from ga_mpi._scoring.playing import begin, controller_for, copies, play, settle_in_cycle, slices_of
from ga_mpi._scoring.requests import (
    Compare,
    Differentiate,
    Explore,
    Publish,
    Sample,
    Simulation,
    Try,
)
from ga_mpi._scoring.sums import moments, sum_and_scatter
from sims import Model, Setting, State
from sims._abilities import Checkable, Differentiable, Trace
from sims._model import VARIANCE

PLACE = "the mean of "  # the name of a variable's mean begins so
_PIECES = 8  # into which a trial cuts a block, so that even one block tells its error


class Problem(NamedTuple):
    """What all requests of a run share."""

    setting: Setting
    goal: tuple[str, ...]  # the observables and variances that the search needs
    cycling: Cycling | None


def has_control_variates(model: Model, setting: Setting, batch: Batch) -> bool:
    """They would change a variance."""
    is_traced = model.method != "exact" and Differentiable.of(model).can_differentiate(setting)
    return is_traced and not batch.feedback and not setting.variances


class Block:
    """Its trajectories, after any cycle has settled. Only the first `count` of them are summed."""

    def __init__(
        self,
        model: Model,
        problem: Problem,
        batch: Batch,
        start: State,
        count: int,
        rng: np.random.Generator,
        controller: Controller | None = None,
    ) -> None:
        self.model, self.problem, self.batch, self.count, self.rng = (
            model,
            problem,
            batch,
            count,
            rng,
        )
        self.controller = controller or controller_for(batch)
        self.state = copies(start, len(batch))
        cycling = problem.cycling
        self._before = settle_in_cycle(model, batch, self.state, rng, cycling, self.controller)

    def play(self) -> Sums:
        """Returns the sums of any readings."""
        played = play(self.model, self.batch, self.state, self.rng, self.controller)
        readings = [moments(seen[..., : self.count]) for _, seen in played if seen is not None]
        return {"readings": np.stack(readings, axis=2)} if readings else {}

    def trace(self, state: State | None = None) -> Trace:
        """`play`, with a record of each slice."""
        state = self.state if state is None else state
        begin(self.model, self.batch, state)
        return Differentiable.of(self.model).trace(state, *slices_of(self.batch), self.rng)

    def counted(self, arrays: State, piece: slice = slice(None)) -> State:
        return {name: array[:, : self.count][:, piece] for name, array in arrays.items()}

    def observed(self) -> State:
        """Less what a cycle had added up before the period that counts."""
        found = self.model.observe(self.counted(self.state))
        return found | {
            name: found[name] - each for name, each in self.counted(self._before).items()
        }

    def samples(self, observed: State) -> np.ndarray:
        """(observables, protocols, count)"""
        return np.array([observed[name] for name in self.model.observables], float)

    def sums(self, observed: State, distances: bool = False, piece: slice = slice(None)) -> Sums:
        """Those of the observables, and for all `distances` or else for those in the goal."""
        samples = self.samples(observed)[..., piece]
        sums = {"count": np.full(len(self.batch), samples.shape[-1])}
        sums["observables"] = sum_and_scatter(samples)
        for k, name in enumerate(self.model.observables):
            if VARIANCE + name in observed:  # a master equation has no scatter, but solves for it
                sums["observables"][:, 1, k] = observed[VARIANCE + name][:, 0]
        wanted = {*self.model.distances} if distances else self.problem.setting.goal
        if wanted & {*self.model.distances} and not self.problem.cycling:
            sums["tally"] = np.asarray(self.model.tally(self.counted(self.state, piece)), float)
        return sums


def scored(block: Block) -> Sums:
    readings = block.play()
    return readings | block.sums(block.observed())


def _quietened(block: Block, response: np.ndarray) -> Sums:
    """Without what the known response to the noise explains."""
    noise = block.trace().noise[..., : block.count]
    observed = block.observed()
    # A cycle's response is for two periods, of which the second is like this one.
    explained = np.einsum("psko,skpc->opc", response[:, -len(noise) :], noise)
    for name, part in zip(block.problem.goal, explained, strict=True):
        observed[name] = observed[name] - part
    return block.sums(observed)


def _differentiated(block: Block, response: np.ndarray | None) -> Sums:
    trace = block.trace()
    outcome = block.model.observe(block.state)
    sums = block.sums(block.observed() if block.problem.cycling else block.counted(outcome))
    if block.problem.cycling:  # what a change does to the next period, it has had from the last
        later = copy.deepcopy(block.state)
        sequel = block.trace(later)
        # A running total already holds the first period. Anything else is added up.
        outcome = {
            name: value if name in trace.cost_so_far else value + outcome[name]
            for name, value in block.model.observe(later).items()
        }
        trace = trace.followed_by(sequel)
    return sums | gradient_sums(trace, outcome, block.problem.goal, block.count, response)


def _explored(block: Block, twin: Block, explorer: Explorer) -> Sums:
    """The sums for a network's gradients, from a twin on the same noise whose outputs are
    nudged."""
    readings = block.play()
    usual = block.observed()
    model, goal = Differentiable.of(block.model), block.problem.goal
    earlier = dict(twin.state)
    for _ in play(twin.model, twin.batch, twin.state, twin.rng, explorer):
        assert explorer.last is not None
        if on := model.jump_costs(earlier, explorer.unnudged, explorer.last):
            off = model.jump_costs(twin.state, explorer.last, explorer.unnudged)
            none = np.zeros_like(explorer.last[0])
            costs = [on.get(name, none) + off.get(name, none) for name in goal]
            explorer.note_cost(np.array(costs)[..., : block.count])
        earlier = dict(twin.state)
    nudged = twin.observed()
    changes = []
    for name in goal:
        own = name.removeprefix(VARIANCE)
        both = np.array([nudged[own], usual[own]], float)
        if name != own:
            both = np.square(both - both.mean(axis=2, keepdims=True))
        changes.append(both[0] - both[1])
    return readings | block.sums(usual) | explorer.gradient_sums(np.array(changes))


def _published(block: Block) -> Sums:
    """With the fourth moments, and the sums from which control variates are fitted."""
    if has_control_variates(block.model, block.problem.setting, block.batch):
        noise = block.trace().noise[..., : block.count]
        observed = block.observed()
        sums = noise_sums(noise, block.batch.times[0], block.samples(observed))
    else:
        sums = block.play()
        observed = block.observed()
    samples = block.samples(observed)
    squares = np.square(samples - samples.mean(axis=-1, keepdims=True))
    sums["fourth"] = np.square(squares).sum(axis=-1).T
    return sums | block.sums(observed, distances=True)


def _sampled(block: Block) -> Sums:
    """These are no sums, but (protocols, count, observables)."""
    block.play()
    return {"samples": block.samples(block.observed()).transpose(1, 2, 0)}


def _tried(block: Block) -> Sums:
    """With a second axis for the block's pieces, and with the trajectories' whereabouts."""
    block.play()
    observed = block.observed()
    places = Checkable.of(block.model).whereabouts(block.counted(block.state))
    pieces = []
    for k in range(count := min(_PIECES, block.count)):
        piece = slice(k, None, count)
        sums = block.sums(observed, block.model.method == "exact", piece)
        pieces.append(sums | {PLACE + n: each[:, piece].sum(axis=1) for n, each in places.items()})
    return {name: np.stack([each[name] for each in pieces], axis=1) for name in pieces[0]}


@np.errstate(all="ignore")  # a score that is not finite is counted, not warned of
def simulate(
    request: Simulation,
    model: Model,
    problem: Problem,
    start: State,
    count: int,
    rng: np.random.Generator,
) -> Sums:
    """The sums that answer a request whose protocols share their times."""

    def new_block(**more: Any) -> Block:
        return Block(model, problem, request.batch, start, count, copy.deepcopy(rng), **more)

    match request:
        case Compare(response=response) if response is not None:
            return _quietened(new_block(), response)
        case Differentiate(response=response):
            return _differentiated(new_block(), response)
        case Explore(batch=Batch(feedback=feedback), nudge=nudge) if feedback:
            explorer = Explorer(feedback, nudge, copy.deepcopy(rng).spawn(1)[0])
            return _explored(new_block(), new_block(controller=explorer), explorer)
        case Sample():
            return _sampled(new_block())
        case Publish():
            return _published(new_block())
        case Try():
            return _tried(new_block())
        case _:
            return scored(new_block())


@np.errstate(all="ignore")
def in_lanes(model: Model, batch: Batch, start: State, rng: np.random.Generator) -> Sums:
    """Each protocol drives an equal share of one block's trajectories, as feedback would."""
    state = copies(start, 1)
    each = len(next(iter(start.values()))) // len(batch)
    durations, controls = slices_of(batch)
    begin(model, batch, state)
    by_trajectory = np.repeat(controls.swapaxes(2, 3), each, axis=3)
    model.advance(state, durations, by_trajectory, copy.deepcopy(rng))
    observed = model.observe(state)
    samples = np.reshape([observed[name] for name in model.observables], (-1, len(batch), each))
    return {"count": np.full(len(batch), each), "observables": sum_and_scatter(samples)}
