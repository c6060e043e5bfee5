"""An exact model's means with their derivatives, for one protocol on one rank.

They come from the model's adjoint, or else from differences.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ga_mpi._config import DURATION
from ga_mpi._ground import Means
from ga_mpi._protocol import Batch
from ga_mpi._scoring.block import Block, Problem, scored
from ga_mpi._scoring.playing import steady_state
from sims import Model, Setting, State
from sims._abilities import Differentiable, Gradient, Variation, varied

Derivatives = tuple[dict[str, float], dict[str, Gradient]]
_NUDGE = 1e-7  # of a range, or of the duration


@dataclass
class ExactGradients:
    """Called with the slices' lengths and values. Its gradients have a row for each slice.

    Differences are taken only for all lengths together, so they give every length the same share.
    """

    model: Model
    problem: Problem
    _on_grids: dict[float, Differentiable] = field(default_factory=dict)

    @property
    def setting(self) -> Setting:
        return self.problem.setting

    def __call__(self, lengths: np.ndarray, values: np.ndarray, fineness: float = 1) -> Derivatives:
        """`fineness` is that of the grid, if the model has one."""
        with np.errstate(all="ignore"):
            if self._has_adjoint:
                means, gradients = self._by_adjoint(self._on_grid(fineness), lengths, values)
            else:
                means, gradients = self._by_differences(lengths, values)
        gradients[DURATION] = Gradient(np.zeros_like(values), np.ones_like(lengths))
        return means | {DURATION: lengths.sum()}, gradients

    @cached_property
    def _has_adjoint(self) -> bool:
        return Differentiable.of(self.model).can_differentiate(self.setting)

    def _on_grid(self, fineness: float) -> Differentiable:
        if fineness not in self._on_grids:
            refined = varied(self.model, Variation(fineness=fineness))
            self._on_grids[fineness] = Differentiable.of(refined)
        return self._on_grids[fineness]

    def _by_adjoint(
        self, model: Differentiable, lengths: np.ndarray, values: np.ndarray
    ) -> Derivatives:
        setting = self.setting
        slices = len(lengths)
        free = np.isnan(setting.final)
        final = np.where(free, values[-1], setting.final)
        after = [setting.hold, 0] if setting.hold else [0]
        controls = np.vstack([values, *[final] * len(after)])
        means, gradients = model.gradient(setting, np.append(lengths, after), controls)
        for name, (by_controls, by_lengths) in gradients.items():
            by_controls[slices - 1] += free * by_controls[slices:].sum(axis=0)
            gradients[name] = Gradient(by_controls[:slices], by_lengths[:slices])
        return means, gradients

    @cached_property
    def _start(self) -> State:
        return steady_state(self.model, self.setting.initial, 1, np.random.default_rng(0))

    def _means(self, lengths: np.ndarray, values: np.ndarray) -> Means:
        """The exact means for values (protocols, slices, controls)."""
        model = self.model
        times = np.tile(np.append(0, np.cumsum(lengths)), (len(values), 1))
        batch = Batch(times, values, self.setting.final)
        pieces = []
        for first in range(0, len(batch), model.batch):
            some = batch[first : first + model.batch]
            held, rng = some.held_for(self.setting.hold), np.random.default_rng(0)
            sums = scored(Block(model, self.problem, held, self._start, 1, rng))
            means = dict(zip(model.observables, sums["observables"][:, 0].T, strict=True))
            pieces.append(
                means | (model.compare(sums["tally"], some.final_values) if "tally" in sums else {})
            )
        names = self.setting.goal & pieces[0].keys()
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in sorted(names)}

    def _by_differences(self, lengths: np.ndarray, values: np.ndarray) -> Derivatives:
        setting = self.setting
        nudges = _NUDGE * (setting.upper - setting.lower) * np.ones_like(values)
        nudges = np.where(values + nudges > setting.upper, -nudges, nudges).ravel()
        moving = np.flatnonzero(nudges)
        rows = np.tile(values.ravel(), (1 + len(moving), 1))
        rows[1 + np.arange(len(moving)), moving] += nudges[moving]
        found = self._means(lengths, rows.reshape(-1, *values.shape))
        longer = self._means(lengths * (1 + _NUDGE), values[None]) if setting.shortest else found
        means = {name: each[0] for name, each in found.items()}
        gradients = {}
        for name, mean in means.items():
            by_controls = np.zeros(values.size)
            by_controls[moving] = (found[name][1:] - mean) / nudges[moving]
            by_duration = (longer[name][0] - mean) / (_NUDGE * lengths.sum())
            gradients[name] = Gradient(
                by_controls.reshape(values.shape), np.full(len(lengths), by_duration)
            )
        return means, gradients
