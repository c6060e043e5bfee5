"""Where a noisy member's gradients come from. All that differs between the sources is here."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ga_mpi._config import SearchPlan
from ga_mpi._scoring import Differentiate, Explore, Scores
from ga_mpi._search.interface import Asking
from ga_mpi._search.memetic import differences
from ga_mpi._search.memetic.effort import FIRST_LARGEST_STEP, Effort
from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.population import Member
from ga_mpi._search.memetic.weights import Whitening


class Estimate(NamedTuple):
    """A term is the objective or a limit's excess."""

    terms: np.ndarray  # (members, terms)
    gradients: np.ndarray  # (members, terms, entries)
    whitenings: tuple[Whitening, ...] = ()  # of each member's network


class Source(ABC):
    for_comparison: ClassVar[float] = 10  # trajectories, in units of a mutant's
    widest_smoothing: ClassVar[float] = 0.12  # as a share of the duration
    resolves_slices: ClassVar[bool] = False  # then a gradient tells which way a jump should slide
    least_gain: ClassVar[float] = 1e-5  # that counts, as a share of all that the search has gained

    def __init__(self, plan: SearchPlan, effort: Effort) -> None:
        self._plan, self._effort = plan, effort

    @abstractmethod
    def estimate(
        self, encoding: Encoding, members: list[Member], rng: np.random.Generator
    ) -> Asking[Estimate]:
        """The members' terms and gradients, on new noise."""

    def _on_masks(
        self, encoding: Encoding, members: list[Member], masks: list[np.ndarray], share: float
    ) -> Asking[Estimate]:
        pairs = zip(members, masks, strict=True)
        rows = [differences.nudged(encoding, member, mask) for member, mask in pairs]
        scores: Scores = yield self._effort.score(encoding.protocols(np.vstack(rows)), share)
        terms = self._plan.objective.terms(scores.means)
        return Estimate(*differences.by_differences(terms, rows, masks))

    def _by_chain_rule(
        self,
        encoding: Encoding,
        members: list[Member],
        scores: Scores,
        by_weights: list[np.ndarray],
    ) -> Asking[Estimate]:
        """From the observables' gradients. That for the duration takes a difference."""
        terms, gradients = [], []
        for k, member in enumerate(members):
            means = {name: each[k] for name, each in scores.means.items()}
            by_point = {name: np.zeros_like(member.point) for name in means}
            for row, (name, by_controls) in enumerate(scores.gradients.items()):
                encoding.table(by_point[name])[..., 0] = by_controls[k] * encoding.span
                by_point[name][encoding.of_weights] = by_weights[k][row] if by_weights else 0
            scales = {name: np.abs(each).sum() for name, each in by_point.items()}
            own_terms, partials = self._plan.objective.partial_derivatives(means, scales)
            terms.append(own_terms)
            gradients.append(partials @ np.array([*by_point.values()]))
        found = np.nan_to_num(gradients, posinf=0, neginf=0)
        if self._plan.space.timed:
            masks = [encoding.duration_mask] * len(members)
            found += (yield from self._on_masks(encoding, members, masks, 1)).gradients
        return Estimate(np.array(terms), found)


class LikelihoodRatio(Source):
    """A crowd's own trajectories give the gradient for every slice, so chaos does no harm."""

    for_comparison = 3
    widest_smoothing = 0.04
    resolves_slices = True
    _SHARE = 6  # trajectories, in units of a mutant's
    _RESPONSE_MEMORY = 0.85
    _RESPONSE_SMOOTHING = 0.7  # in units of the gradients' own

    def estimate(
        self, encoding: Encoding, members: list[Member], rng: np.random.Generator
    ) -> Asking[Estimate]:
        batch = encoding.protocols(np.array([member.point for member in members]))
        noise = self._effort.new_noise(self._SHARE, len(batch))
        scores = yield Differentiate(batch, *noise, self._plan.coarseness, responses(members))
        for member, response in zip(members, scores.response, strict=True):
            self._remember(member, response)
        return (yield from self._by_chain_rule(encoding, members, scores, []))

    def _remember(self, member: Member, response: np.ndarray) -> None:
        width = self._RESPONSE_SMOOTHING * member.smoothing
        response = gaussian_filter1d(response, width, axis=0, mode="nearest")
        remembered = member.response if member.response.size else 0
        member.response = remembered + (1 - self._RESPONSE_MEMORY) * (response - remembered)


class Exploration(Source):
    """A feedback network's outputs are nudged at random, and backpropagation does the rest."""

    least_gain = 4e-3  # a network would creep on for ever
    _SHARE = 10  # trajectories, in units of a mutant's
    # In spans. A large nudge reaches past a bound, and a small one has no bias.
    _FIRST_NUDGE, _LEAST_NUDGE = 0.4, 0.03

    def estimate(
        self, encoding: Encoding, members: list[Member], rng: np.random.Generator
    ) -> Asking[Estimate]:
        assert encoding.weights
        batch = encoding.protocols(np.array([member.point for member in members]))
        shrunk = self._effort.largest_step / FIRST_LARGEST_STEP
        nudge = max(self._FIRST_NUDGE * shrunk**2, self._LEAST_NUDGE)
        noise = self._effort.new_noise(self._SHARE, len(batch))
        scores: Scores = yield Explore(batch, *noise, nudge, self._plan.coarseness)
        by_weights, whitenings = [], []
        for k, member in enumerate(members):
            found = {name: array[k] for name, array in scores.network.items()}
            weights = member.point[encoding.of_weights]
            by_weights.append(encoding.weights.gradients(weights, found))
            whitenings.append(encoding.weights.whitening(weights, found))
        estimate = yield from self._by_chain_rule(encoding, members, scores, by_weights)
        return estimate._replace(whitenings=tuple(whitenings))


class Differences(Source):
    """Any model: random stretches of each control are nudged."""

    _FINER = 1, 2, 4  # times as many stretches as half the population, on fewer trajectories

    def estimate(
        self, encoding: Encoding, members: list[Member], rng: np.random.Generator
    ) -> Asking[Estimate]:
        plan = self._plan
        finer = min(int(rng.choice(self._FINER)), self._effort.trajectories // plan.fewest)
        count = finer * plan.settings.population // 2
        masks = [differences.stretches(encoding, member.point, count, rng) for member in members]
        if plan.space.timed:
            masks = [np.vstack([mask, encoding.duration_mask]) for mask in masks]
        estimate = yield from self._on_masks(encoding, members, masks, 1 / finer)
        if plan.objective.limits and finer > 1:  # the noise of an excess sets its margin
            batch = encoding.protocols(np.array([member.point for member in members]))
            scores: Scores = yield self._effort.score(batch, 1)
            return estimate._replace(terms=plan.objective.terms(scores.means).T)
        return estimate


def source_for(plan: SearchPlan, effort: Effort) -> Source:
    if not plan.gradients:
        return Differences(plan, effort)
    return Exploration(plan, effort) if plan.space.units else LikelihoodRatio(plan, effort)


def responses(members: list[Member]) -> np.ndarray | None:
    """To the noise, for control variates. Only the likelihood ratio tells them."""
    return np.array([each.response for each in members]) if members[0].response.size else None
