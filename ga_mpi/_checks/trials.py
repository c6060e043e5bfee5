"""A model's assumptions, tried on the protocol in hand.

Each trial simulates it twice on the same noise, with a variation that should change nothing.
Every reported quantity is compared.
"""

import math
from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np

from ga_mpi._checks.protocols import near_bounds
from ga_mpi._config import Plan
from ga_mpi._ground import format_estimate
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import PLACE, Scorer, Scores, Try
from sims._abilities import Checkable, Gridded, Variation, settles
from sims._expressions import names_in
from sims._model import particles_of

# With noise, a change is harmless below this share of the value, or of the result's standard error.
# It is about half of the bias, since the other simulation has one too.
_OF_VALUE, _OF_ERROR = 0.003, 0.7
_OF_SPREAD = 0.05  # among single particles, for another start, since the usual one is nearer
_SUSPECT, _CONFIRMED = 2.5, 4  # standard errors: on a first sample, and on a larger fresh one
_ROUNDING = 1e-7  # of an exact value, as a share of its terms or of the largest value
_SMALL_DISTANCE = 0.01  # one below it needs no more digits than one of this size
_LINGERS = 0.2  # the share of another start's effect that is left after twice the settling
_GROSS = 100  # times larger or smaller is no mere bias
# A trial's trajectories: a share of the result's, with and without a shared path; and those of one
# particle, at least and if they are cheap.
_SHARE, _SHARE_WITHOUT_PATH, _FEWEST, _CHEAP = 1 / 32, 1 / 12, 256, 2048
_BUDGET, _CHEAP_BLOCKS = 1e7, 4  # so many particle-steps count as cheap, in so many calls


class Assumption(Enum):
    """Each value names its variation."""

    STEP = "a shorter time step"
    GRID = "the finest grid"
    SETTLING = "settling for twice as long"
    START = "a start far away, as in another well,"


class Trial(NamedTuple):
    assumption: Assumption
    usual: Variation
    other: Variation


class Change(NamedTuple):
    label: str
    value: float
    size: float
    noise: float  # the standard error of its size
    harmless: float  # the size that would be

    @property
    def excess(self) -> float:
        return abs(self.size) / self.harmless if self.harmless else math.inf

    def stands_out(self, errors: float) -> bool:
        return abs(self.size) > max(self.harmless, errors * self.noise)

    @property
    def least_visible_bias(self) -> float:
        return 2 * max(self.harmless, _SUSPECT * self.noise)

    def __str__(self) -> str:
        error = min(self.noise, abs(self.size))
        before, after = (format_estimate(self.value + each, error) for each in (0, self.size))
        return f"{self.label} from {before.split(' ±')[0]} to {after.split(' ±')[0]}"


class Trials:
    """Those of one protocol, for a result from `reported` trajectories, on a grid of this
    fineness."""

    def __init__(
        self, plan: Plan, scorer: Scorer, protocol: Protocol, reported: int, fineness: float
    ) -> None:
        self._plan, self._scorer, self._reported, self._fineness = plan, scorer, reported, fineness
        self._model = Checkable.of(plan.model)
        self._batch = Batch.of(protocol, plan.space.setting)
        self._sample = cache(self._simulate)
        self.protocol = protocol

    def __iter__(self) -> Iterator[Trial]:
        """The settling comes first, since a step's bias is that in a settled state."""
        usual, model = Variation(), self._model
        starts = [Variation(far=way) for way in range(model.far_starts)]
        if self._repeats_a_cycle:
            starts += [Variation(held=tuple(each)) for each in near_bounds(self._plan.space)]
        if self._repeats_a_cycle or settles(self._plan.model):
            yield Trial(Assumption.SETTLING, usual, Variation(longer=True))
            yield from (Trial(Assumption.START, usual, start) for start in starts)
        if model.takes_steps:
            yield self.of_step
        if self._plan.mode.on_grid:
            yield self.of_grid

    @property
    def of_step(self) -> Trial:
        return Trial(Assumption.STEP, Variation(finer=False), Variation(finer=True))

    @property
    def of_grid(self) -> Trial:
        grids = (Variation(fineness=self._fineness / each) for each in (2, 1))
        return Trial(Assumption.GRID, *grids)

    @property
    def _repeats_a_cycle(self) -> bool:
        cycling = self._scorer.problem.cycling
        return bool(cycling and cycling.settle)

    @property
    def settling(self) -> float:
        """The time before the protocol that counts."""
        if cycling := self._scorer.problem.cycling:
            return max(cycling.settle, self.protocol.duration)
        return self._model.settles_for or 0

    @property
    def steps(self) -> float:
        """Of one trajectory."""
        time = self.protocol.duration + self._plan.space.setting.hold + self.settling
        return time / self._plan.model.dt

    @property
    def count(self) -> int:
        particles = particles_of(self._plan.model)
        share = _SHARE if self._model.shares_path else _SHARE_WITHOUT_PATH
        cheap = min(_BUDGET / (particles * self.steps), max(_CHEAP, self._reported / 2))
        cheap = min(cheap, _CHEAP_BLOCKS * self._plan.model.block)
        return self._plan.mode.padded(
            math.ceil(max(share * self._reported, _FEWEST / particles, cheap))
        )

    def _simulate(self, variation: Variation, step: int, count: int) -> Scores:
        scores: Scores = self._scorer.answer(Try(self._batch, step, count, variation))
        return scores

    def scores(self, variation: Variation) -> Scores:
        return self._sample(variation, 0, self.count)

    def _labels(self, scores: Scores, trial: Trial) -> Iterator[str]:
        """But for what has no steady value, which has a warning of its own. A sampled distance has
        a floor that depends on the number of trajectories."""
        plan = self._plan
        skipped = self._model.unbounded if self.settling else set()
        skipped = skipped | {*plan.model.distances} if plan.mode.noisy else skipped
        for label in scores.quantities(plan.objective):
            tree = plan.objective.quantities.get(label, ("name", label))
            is_wanted = trial.assumption == Assumption.START or not label.startswith(PLACE)
            if is_wanted and not names_in(tree) & skipped:
                yield label

    def _harmless_if_exact(self, label: str, value: float, scores: Scores) -> float:
        """A value that should be 0 is all rounding."""
        model = self._plan.model
        names = names_in(self._plan.objective.quantities.get(label, ("name", label)))
        sizes = [Gridded.of(model).size_of(name) for name in names]
        largest = max(abs(np.nan_to_num(each[0])) for each in scores.means.values())
        floor = _SMALL_DISTANCE if names & {*model.distances} else 0
        rounding = _ROUNDING * (max(sizes, default=0) if self._plan.mode.on_grid else largest)
        return max(self._model.exact_to * max(abs(value), floor), rounding)

    @np.errstate(all="ignore")
    def changes(self, trial: Trial, step: int = 0, times: int = 1) -> dict[str, Change]:
        """Of every quantity, on the sample of this step, which is so many times the usual."""
        count = times * self.count
        usual, other = (self._sample(variation, step, count) for variation in trial[1:])
        functions = usual.quantities(self._plan.objective)
        found = {}
        for label in self._labels(usual, trial):
            of = functions[label]
            value = of(usual.means)[0]
            rests = [of(b) - of(a) for a, b in zip(usual.rests, other.rests, strict=True)]
            noise = np.std(rests) * np.sqrt(len(rests) - 1) if rests else 0
            spread = usual.error(of)[0] * np.sqrt(count)
            harmless = max(_OF_VALUE * abs(value), _OF_ERROR * spread / np.sqrt(self._reported))
            if trial.assumption == Assumption.START:
                harmless = max(
                    harmless, _OF_SPREAD * spread * particles_of(self._plan.model) ** 0.5
                )
            if not self._plan.mode.noisy:
                harmless = self._harmless_if_exact(label, value, usual)
            found[label] = Change(label, value, of(other.means)[0] - value, noise, harmless)
        return found

    def _confirmed(self, trial: Trial) -> list[Change]:
        """Among many quantities one strays by chance, so all but a plain change is tried again."""
        suspects = [each for each in self.changes(trial).values() if each.stands_out(_SUSPECT)]
        plain = [each for each in suspects if each.stands_out(2 * _CONFIRMED) and each.excess > 2]
        if plain or not suspects or not self._plan.mode.noisy:
            return plain or suspects
        again = self.changes(trial, step=1, times=4)
        return [again[each.label] for each in suspects if again[each.label].stands_out(_CONFIRMED)]

    def finding(self, trial: Trial, strict: bool) -> Change | None:
        """The worst change that matters.

        Unless it is `strict`, another start may leave a trace that fades quickly: the usual start
        is nearer, and the longer settling shows what is left of that.
        """
        found = self._confirmed(trial)
        if found and trial.assumption == Assumption.START and not strict:
            longer = (each._replace(longer=True) for each in trial[1:])
            later = self.changes(Trial(trial.assumption, *longer))
            lasting = [each for each in found if later[each.label].stands_out(_SUSPECT)]
            found = [each for each in lasting if later[each.label].size / each.size > _LINGERS]
        return max(found, key=lambda change: change.excess, default=None)

    def _size(self, variation: Variation, step: int, name: str) -> float:
        """An observable's root mean square."""
        scores = self._sample(variation, step, self.count)
        error = scores.error(lambda means: means[name])[0]
        size = math.hypot(scores.means[name][0], error * math.sqrt(self.count))
        return math.inf if math.isnan(size) else size

    def divergence(self) -> str | None:
        """One that stays finite, in words. It must show on two samples, since one may be a heavy
        tail's doing."""
        _, coarse, fine = self.of_step
        for name in self._plan.model.observables if self._model.takes_steps else ():
            for step in () if self._model.has_heavy_tails(name) else (0, 1):
                sizes = self._size(coarse, step, name), self._size(fine, step, name)
                if not 0 < _GROSS * min(sizes) < max(sizes):
                    break
                if step:
                    found = f"{name} is about {sizes[0]:.1e}"
                    return f"{found}, and {sizes[1]:.1e} with half the time step"
        return None
