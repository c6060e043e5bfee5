"""One active Brownian particle: exactly, or by sampling."""

import math
from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np

from sims._abilities import Checkable, Costed, Gradient, Timed
from sims._abp.adjoint import History
from sims._abp.analytic import analytic_protocol
from sims._abp.distances import Distances
from sims._abp.shared import Abp, require_sense
from sims._abp.single_kernel import STIFFNESS, WORK, X, Y, advance_single
from sims._abp.spectrum import SpectralSolver
from sims._kernels import (
    LANES,
    add_work,
    aligned,
    moment_generators,
    new_streams,
    require_whole_lanes,
    trap_work,
)
from sims._kernels.linear import MOMENTS, Linear
from sims._model import Setting, State, Table


class _Single(Abp, Timed, Checkable):
    distances: ClassVar = ("delta", "total_variation", "radial_mse")
    resets_totals: ClassVar = True

    _distances: Distances | None = None

    def prepare(self, setting: Setting) -> str | None:
        require_sense(setting)
        if setting.periodic:  # it has no final state to be distant from
            return None
        try:
            self._distances = Distances(SpectralSolver(setting))
        except OverflowError:
            reason = "protocol.controls: the exact solver cannot resolve bounds this wide, so "
            if setting.goal & set(self.distances):
                fix = "raise kappa's lower bound, or lower the upper bounds or the duration"
                raise ValueError(f"{reason}distances are out of reach; {fix}") from None
            return f"{reason}{', '.join(self.distances)} are left out"
        return None

    @abstractmethod
    def mean_r2(self, state: State) -> np.ndarray: ...

    def observe(self, state: State) -> State:
        work = state["work"].astype(float)
        return {"work": work, "work_per_particle": work, "r2": self.mean_r2(state)}

    def baselines(self, setting: Setting) -> dict[str, Table]:
        table = analytic_protocol(setting)
        return {"analytic": table} if table else {}


def _coefficients(kappa: np.ndarray, speed: np.ndarray) -> tuple[np.ndarray | float, ...]:
    return 2 * kappa, 2 * speed, 4, kappa + 1, speed


class SingleExact(Linear, _Single):
    """x = ⟨r²⟩ and y = ⟨r·e⟩ close:  x′ = −2κx + 2λy + 4,  y′ = −(κ + 1) y + λ."""

    measurements: ClassVar = ()

    method: Literal["langevin", "exact"] = "exact"

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        totals = {"stiffness": controls[:1], "work": np.zeros(1), "history": np.zeros((1, 0, 3))}
        return {MOMENTS: self.first_moments(controls)[None], **totals}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        kappa, speed = controls[:, 0], controls[:, 1]
        moments, _ = self.propagate(state, durations, controls)
        add_work(state, kappa, moments[..., :1])
        rows = np.stack(np.broadcast_arrays(durations, kappa[..., 0].T, speed[..., 0].T), axis=-1)
        state["history"] = np.concatenate([state["history"], rows[:, None]], axis=2)

    def mean_r2(self, state: State) -> np.ndarray:
        return state[MOMENTS][..., 0]

    def tally(self, state: State) -> np.ndarray:
        if not self._distances:
            return np.zeros((len(state["work"]), 0))
        after = self._distances.solver.after
        return np.array([after(np.ascontiguousarray(history[0])) for history in state["history"]])

    def compare(self, mean_tally: np.ndarray, final: np.ndarray) -> State:
        return self._distances.of_spectra(mean_tally, final) if self._distances else {}

    def generators(self, controls: np.ndarray) -> np.ndarray:
        kappa, speed = controls[..., 0], controls[..., 1]
        return moment_generators(kappa, 1, *_coefficients(kappa, speed))

    def first_moments(self, initial: np.ndarray) -> np.ndarray:
        kappa, speed = initial
        y = speed / (kappa + 1)
        return np.array([(speed * y + 2) / kappa, y, 1])

    @property
    def normaliser(self) -> np.ndarray:
        return np.array([0, 0, 1])

    def read_out(
        self,
        before: np.ndarray,
        after: np.ndarray,
        ends: tuple[np.ndarray, np.ndarray],
        span: np.ndarray,
    ) -> State:
        work = trap_work(before, after, ends)
        return {"work": work, "work_per_particle": work, "r2": after[:, 0]}

    def can_differentiate(self, setting: Setting) -> bool:
        """A distance needs a target that stands still, and a history that fits in memory."""
        if not setting.goal & set(self.distances) or not self._distances:
            return True
        return not np.isnan(setting.final).any() and self._distances.solver.fits_in_memory(setting)

    def gradient(
        self, setting: Setting, lengths: np.ndarray, controls: np.ndarray
    ) -> tuple[dict[str, float], dict[str, Gradient]]:
        means: dict[str, float] = {}
        gradients: dict[str, Gradient] = {}
        if setting.goal & set(self.observables):
            means, gradients = super().gradient(setting, lengths, controls)
        if (names := sorted(setting.goal & set(self.distances))) and self._distances:
            history = History(self._distances.solver, lengths, controls)
            for name in names:
                means[name], by_spectrum = self._distances.with_gradient(
                    name, history.spectrum, controls[-1]
                )
                gradients[name] = history.gradient(by_spectrum)
        return means, gradients


def _to_lanes(array: np.ndarray) -> np.ndarray:
    """(..., count) → (rows, everything else, LANES)"""
    rows = array.reshape(-1, array.shape[-1] // LANES, LANES).transpose(1, 0, 2)
    return aligned(rows)


class SingleLangevin(_Single, Costed):
    """Its state has `position` (…, 1, 2) and `turns`, the angle over 2π."""

    shares_path: ClassVar = True

    def step_seconds(self) -> float:
        return 2e-9

    def memory(self, setting: Setting) -> float:
        """Three rotational times, or six of r² in a middling trap."""
        return max(3, 3 / max(setting.lower[0], setting.initial[0] / 4))

    def mean_r2(self, state: State) -> np.ndarray:
        return np.einsum("pcnd->pc", np.square(state["position"], dtype=float))

    def measure(self, state: State) -> State:
        position = state["position"]
        angle = np.float32(2 * np.pi) * state["turns"]
        along = position[..., 0] * np.cos(angle) + position[..., 1] * np.sin(angle)
        return {"r2": self.mean_r2(state), "r_dot_e": along.mean(axis=-1, dtype=float)}

    def snapshot(self, state: State) -> State:
        angle = 2 * np.pi * state["turns"]
        seen = {"position": state["position"], "stiffness": state["stiffness"], "angle": angle}
        return seen | {"diameter": np.broadcast_to(self.sigma, angle.shape)}

    def prepare(self, setting: Setting) -> str | None:
        fastest = max(setting.upper[0], 7)
        unresolved = super().prepare(setting)
        return self.choose_dt(usual=0.007 / fastest, largest=0.07 / fastest) or unresolved

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        """The passive steady state is Gaussian. An active one grows out of it."""
        kappa, speed = controls
        state = {
            "position": rng.standard_normal((1, count, 1, 2), np.float32) / math.sqrt(kappa),
            "turns": rng.random((1, count, 1), np.float32) - 0.5,
            "stiffness": np.full((1, count), kappa, np.float32),
            "work": np.zeros((1, count), np.float32),
        }
        if speed:
            # Long steps do for the distant past. Each is short against 1/κ and the angle's 1.
            durations = np.array([7, 3]) / kappa
            steps = np.ceil(durations * max(kappa, 4) / [0.1, 0.02]).astype(np.int64)
            held = np.tile(controls[:, None, None], (2, 1, 1, 1))
            self._move(state, durations, steps, held, rng, merges=False)
        return {name: array[0] for name, array in state.items()}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._move(state, durations, self.steps(durations), controls, rng, self._finer is False)

    def _move(
        self,
        state: State,
        durations: np.ndarray,
        steps: np.ndarray,
        controls: np.ndarray,
        rng: np.random.Generator,
        merges: bool,
    ) -> None:
        position, (protocols, count) = state["position"], state["work"].shape
        require_whole_lanes(count)
        views = {
            X: position[..., 0, 0],
            Y: position[..., 0, 1],
            STIFFNESS: state["stiffness"],
            WORK: state["work"],
        }
        body = _to_lanes(np.stack([views[field] for field in range(4)], axis=1))
        turns = _to_lanes(state["turns"][0, :, 0])
        drive = np.broadcast_to(controls, (*controls.shape[:3], max(controls.shape[3], LANES)))
        drive = _to_lanes(drive.transpose(0, 2, 1, 3))
        streams = new_streams(rng, len(body))
        advance_single(body, turns, streams, drive, durations, steps, merges)
        for field, view in views.items():
            view[:] = body[:, field::4].transpose(1, 0, 2).reshape(protocols, count)
        state["turns"][:] = turns.reshape(count, 1)

    def tally(self, state: State) -> np.ndarray:
        if not self._distances:
            return np.zeros((len(state["work"]), 0))
        return self._distances.histograms(state)

    def compare(self, mean_tally: np.ndarray, final: np.ndarray) -> State:
        return self._distances.of_histograms(mean_tally, final) if self._distances else {}
