"""A model's assumptions, tried on the protocol in hand.

Each trial simulates it twice on the same noise, with a change that should change nothing: a finer
step, a longer settling, or a start far away. Every reported quantity is compared.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ga_mpi._config import Plan
from ga_mpi._ground import format_estimate
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import PLACE, Purpose, Scorer, Scores, Variant
from sims._expressions import names_in
from sims._model import Discrete, Explained, particles_of

# A change is harmless if it is below this share of the value, or of the result's standard error.
# It is about half of the bias, since the other simulation has one too.
_OF_VALUE, _OF_EXACT_VALUE, _OF_ERROR = 0.003, 1e-4, 0.7
_OF_SPREAD = 0.05  # among the trajectories, for a start far away
_SUSPECT, _CONFIRMED = 2.5, 4  # standard errors: on a first sample, and on a larger fresh one
_FEWEST, _USUAL = 256, 2048  # trajectories of one particle
_BUDGET, _LIMIT = 1e7, 1e9  # particle-steps in one sample: as a rule, and at most
_LINGERS = 0.2  # the share of a far start's effect that is left after twice the settling


class Finding(NamedTuple):
    label: str  # of the quantity that changed most
    value: float
    error: float
    change: float
    excess: float  # the change, in units of what is harmless

    def __str__(self) -> str:
        error = min(self.error, abs(self.change))
        before, after = (format_estimate(self.value + each, error) for each in (0, self.change))
        return f"{self.label} from {before.split(' ±')[0]} to {after.split(' ±')[0]}"


class Trials:
    """The trials of one protocol, for a result from `reported` trajectories."""

    def __init__(self, plan: Plan, scorer: Scorer, protocol: Protocol, reported: int) -> None:
        self._plan, self._scorer, self._reported = plan, scorer, reported
        self._batch = Batch.of(protocol, plan.space.setting)
        self._scores = cache(self._sample)

    @property
    def settling(self) -> float:
        """The time before the protocol that counts."""
        model, cycling = self._plan.model, self._scorer.cycling
        if isinstance(model, Explained) and not self._plan.mode.noisy:
            return 0  # it solves for its steady state
        before = model.settles_for if isinstance(model, Explained) else 0
        return before + (max(cycling.settle, self._batch.times[0, -1]) if cycling else 0)

    @property
    def particle_steps(self) -> float:
        """The steps of one trajectory, times its particles."""
        model, time = self._plan.model, self._batch.times[0, -1] + self._plan.space.setting.hold
        return float(particles_of(model) * (time + self.settling) / model.dt)

    @property
    def count(self) -> int:
        """A small share of the result's trajectories, or more if they are cheap. 0 for no trial."""
        model = self._plan.model
        if not isinstance(model, Explained):
            return max(self._reported // 32, 32) * (not model.pool or self._reported >= 1024)
        fewest = 64 if model.pool else _FEWEST
        if fewest * self.particle_steps > _LIMIT and self._reported < 16 * fewest:
            return 0
        cheap = np.clip(_BUDGET / self.particle_steps, fewest, max(_USUAL, self._reported // 2))
        return int(max(self._reported // 64, cheap))

    def _sample(self, variant: Variant, step: int, count: int) -> Scores:
        sample = self._scorer.sample(self._batch, Purpose.TRIAL, step, count, variant)
        return self._scorer.with_errors(sample, self._batch)

    def _labels(self, scores: Scores) -> Iterator[str]:
        """But for what has no steady value, which has a warning of its own."""
        model, objective = self._plan.model, self._plan.objective
        unbounded = model.unbounded if isinstance(model, Explained) and self.settling else set()
        for label in scores.quantities(objective):
            tree = objective.quantities.get(label, ("name", label))
            if not names_in(tree) & unbounded and label not in model.distances:
                yield label

    @np.errstate(all="ignore")
    def _changes(
        self, pair: tuple[Variant, Variant], step: int, count: int, errors: float
    ) -> dict[str, Finding]:
        """Those that are neither harmless nor within so many standard errors."""
        usual, other = (self._scores(variant, step, count) for variant in pair)
        functions = usual.quantities(self._plan.objective)
        found = {}
        largest = max(abs(each[0]) for each in usual.means.values())
        far = pair[1].far is not None
        for label in self._labels(usual):
            if label.startswith(PLACE) and not far:
                continue
            of = functions[label]
            value = of(usual.means)[0]
            change = (of(other.means) - of(usual.means))[0]
            rests = [of(b) - of(a) for a, b in zip(usual.rests, other.rests, strict=True)]
            noise = np.std(rests) * np.sqrt(len(rests) - 1) if rests else 0
            error = usual.error(of)[0]
            harmless = max(
                _OF_VALUE * abs(value), _OF_ERROR * error * np.sqrt(count / self._reported)
            )
            if far:  # the usual start is nearer
                harmless = max(harmless, _OF_SPREAD * error * np.sqrt(count))
            if not self._plan.mode.noisy:  # a value that should be 0 is all rounding
                is_zero = abs(value) < 10 * abs(change) < 1e-6 * largest
                harmless = np.inf if is_zero else _OF_EXACT_VALUE * abs(value)
            if abs(change) > max(harmless, errors * noise):
                found[label] = Finding(label, value, noise, change, abs(change) / harmless)
        return found

    def _confirmed(self, pair: tuple[Variant, Variant], count: int) -> dict[str, Finding]:
        suspects = self._changes(pair, 0, count, _SUSPECT)
        if not suspects or not self._plan.mode.noisy:
            return suspects
        plain = {
            k: each
            for k, each in suspects.items()
            if abs(each.change) > 2 * _CONFIRMED * each.error and each.excess > 2
        }
        return plain or {
            k: each
            for k, each in self._changes(pair, 1, 4 * count, _CONFIRMED).items()
            if k in suspects
        }

    def step(self) -> Finding | None:
        if not self.count or isinstance(self._plan.model, Discrete):
            return None
        return _worst(self._confirmed((Variant(finer=False), Variant(finer=True)), self.count))

    def longer_settling(self) -> Finding | None:
        if not self.count or not self.settling:
            return None
        return _worst(self._confirmed((Variant(), Variant(longer=True)), self.count))

    def far_start(self, strict: bool) -> Finding | None:
        """It finds a hopping so slow that a longer settling changes little.

        Unless it is `strict`, a far start may leave a trace that fades quickly: the usual start is
        nearer, and the other trial sees what is left of it.
        """
        model = self._plan.model
        if not self.count or not self.settling or not isinstance(model, Explained):
            return None
        count = int(np.clip(_LIMIT / 10 / self.particle_steps, _FEWEST, _USUAL / 2))
        for way in range(model.far_starts):
            found = self._changes((Variant(), Variant(far=way)), 0, count, _CONFIRMED)
            if found and not strict:
                longer = Variant(longer=True), Variant(longer=True, far=way)
                later = self._changes(longer, 0, count, _SUSPECT)
                left = {
                    label: later[label].change / found[label].change
                    for label in found.keys() & later
                }
                found = {label: found[label] for label in sorted(left) if left[label] > _LINGERS}
            if found:
                return _worst(found)
        return None


def _worst(findings: dict[str, Finding]) -> Finding | None:
    return max(findings.values(), key=lambda finding: finding.excess, default=None)
