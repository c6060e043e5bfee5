"""The distribution P(r, χ) of one active Brownian particle, without sampling.

Given the history of θ, the position at time T is Gaussian. With s(t) = exp(−∫_t^T κ), its
variance per axis is σ² = ∫ 2 s² dt and its mean is ∫ s λ e(θ) dt. For each wave number k, the
angular modes of that mean's characteristic function obey

    φ_n′ = −n² φ_n + (k s λ / 2)(φ_{n−1} − φ_{n+1}),     φ_{−1} = −φ_1,   φ_n(−∞) = δ_{n0},
    P(r, χ) = (r / 2π) Σ_{n≥0} (2 − δ_{n0}) cos(nχ) ∫ dk k J_n(kr) exp(−σ²k²/2) φ_n(k, T).

A "spectrum" is the array exp(−σ²k²/2) φ_n(k), of shape (modes, wave numbers).
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import jv, roots_legendre

from sims._kernels import allocating, inline, kernel
from sims._model import Setting

_TOLERANCE = 1e-5  # of the largest neglected mode or wave number
_MEMORY = 16  # relaxation times after which the past is forgotten
_MOST_WAVES, _MOST_MODES, _MOST_STEPS = 400, 60, 200_000


@inline
def _slope(phi: np.ndarray, k: np.ndarray, drive: float, out: np.ndarray) -> None:
    """`drive` is s λ. The last row of `phi` stays zero."""
    for j in range(len(k)):
        out[0, j] = -drive * k[j] * phi[1, j]
    for n in range(1, len(phi) - 1):
        for j in range(len(k)):
            out[n, j] = drive / 2 * k[j] * (phi[n - 1, j] - phi[n + 1, j]) - n * n * phi[n, j]


@allocating
def _runge_kutta_step(
    phi: np.ndarray, k: np.ndarray, drive: float, growth: float, h: float, room: np.ndarray
) -> None:
    """The classical one. The drive grows by `growth` in each half. `room` is three arrays of 0s."""
    slope, trial = room[0], room[1]
    now = phi.ravel()
    slopes = slope.ravel()
    trials = trial.ravel()
    total = room[2].ravel()
    _slope(phi, k, drive, slope)
    for i in range(phi.size):
        total[i], trials[i] = slopes[i], now[i] + h / 2 * slopes[i]
    for reach in (h / 2, h):
        _slope(trial, k, drive * growth, slope)
        for i in range(phi.size):
            total[i], trials[i] = total[i] + 2 * slopes[i], now[i] + reach * slopes[i]
    _slope(trial, k, drive * growth**2, slope)
    for i in range(phi.size):
        now[i] += h / 6 * (total[i] + slopes[i])


@kernel
def _evolve(phi: np.ndarray, k: np.ndarray, history: np.ndarray, s: float, longest: float) -> None:
    """Through rows of (duration, κ, λ), from the given s."""
    room = np.zeros((3, *phi.shape))
    for row in range(len(history)):
        duration, kappa, speed = history[row, 0], history[row, 1], history[row, 2]
        steps = math.ceil(duration / longest)
        h = duration / max(steps, 1)
        growth = math.exp(kappa * h / 2)
        for _ in range(steps):
            _runge_kutta_step(phi, k, s * speed, growth, h, room)
            s *= growth**2


@kernel
def modes_at_every_step(phi: np.ndarray, k: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The modes before the first step and after each, for rows of (h, drive, growth)."""
    found = np.empty((len(steps) + 1, *phi.shape))
    room = np.zeros((3, *phi.shape))
    for step in range(len(steps) + 1):
        kept = found[step].ravel()
        now = phi.ravel()
        for i in range(phi.size):
            kept[i] = now[i]
        if step < len(steps):
            _runge_kutta_step(phi, k, steps[step, 1], steps[step, 2], steps[step, 0], room)
    return found


@kernel
def adjoint_products(
    psi: np.ndarray, modes: np.ndarray, k: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Carry ψ backwards, and give a·kBφ, its rate of change and a·Nφ at every step.

    adjoint.py says what they are.
    """
    found = np.zeros((len(steps) + 1, 3))
    room = np.zeros((3, *psi.shape))
    sums = np.empty((3, len(k)))
    for step in range(len(steps), -1, -1):
        phi = modes[step]
        sums[:] = 0
        for n in range(1, len(psi) - 1):
            for j in range(len(k)):
                link = k[j] * (psi[n, j] * phi[n - 1, j] - psi[n - 1, j] * phi[n, j]) / 2
                both = k[j] * (psi[n, j] * phi[n - 1, j] + psi[n - 1, j] * phi[n, j]) / 2
                sums[0, j] += link
                sums[1, j] += (2 * n - 1) * both
                sums[2, j] += n * n * psi[n, j] * phi[n, j]
        for j in range(len(k)):
            for column in range(3):
                found[step, column] += sums[column, j]
        if step:
            h, drive, growth = steps[step - 1, 0], steps[step - 1, 1], steps[step - 1, 2]
            _runge_kutta_step(psi, k, -drive * growth**2, 1 / growth, h, room)
    return found


def _relaxed(start: float, source: float, rate: float, time: float) -> float:
    """u(time) for u′ = source − rate u."""
    return start + (source - rate * start) * (-math.expm1(-rate * time) / rate if rate else time)


class SpectralSolver:
    """Sized for every protocol within a setting's bounds. `finer` scales all sizes, for tests."""

    def __init__(self, setting: Setting, finer: float = 1) -> None:
        self.initial = tuple(setting.initial)
        kappa, speed = self.initial
        loose, stiff, fast = setting.lower[0], setting.upper[0], setting.upper[1]
        last_kappa, last_speed = np.where(np.isnan(setting.final), (loose, fast), setting.final)
        if last_kappa <= 0:
            raise OverflowError
        self.target_radius = last_speed / last_kappa + 5 / math.sqrt(last_kappa)
        swum = _relaxed(speed / kappa, fast, loose, setting.duration)
        self.reach = max(swum, speed / kappa, last_speed / last_kappa)
        variance = max(
            _relaxed(1 / kappa, 2, 2 * loose, setting.duration), 1 / kappa, 1 / last_kappa
        )
        self.radius = self.reach + 5 * math.sqrt(variance)
        self.narrowest = 1 / math.sqrt(stiff)

        self.k_max = math.sqrt(-2 * finer * math.log(_TOLERANCE) * stiff)
        waves = 4 * math.ceil(finer * (self.k_max * (self.radius + self.reach) / 15 + 3))
        # A mode is smaller than the one below by at most its ratio under the strongest drive.
        k = np.linspace(0, self.k_max, 50)
        n2 = np.arange(1.0, _MOST_MODES + 1)[:, None] ** 2
        ratios = k * fast / (n2 + np.hypot(n2, k * fast))
        sizes = np.cumprod(ratios, axis=0) * np.exp(-(k**2) / 2 / stiff)
        self.modes = math.ceil(finer * (2 + np.sum(sizes.max(axis=1) > _TOLERANCE)))
        self.step = min(1.5 / self.modes**2, 0.6 / (self.k_max * fast + 4 * stiff)) / finer
        steps = max(setting.duration, _MEMORY / min(kappa, last_kappa)) / self.step
        if max(waves / _MOST_WAVES, self.modes / _MOST_MODES, steps / _MOST_STEPS) > finer**3:
            raise OverflowError
        nodes, weights = roots_legendre(waves)
        self.k, self._dk = self.k_max * (nodes + 1) / 2, self.k_max * weights / 2
        self.steady = lru_cache(maxsize=8)(self._steady)

    def fits_in_memory(self, setting: Setting) -> bool:
        """Whether the modes of every step can be kept, and s does not underflow, for an adjoint."""
        numbers = setting.span / self.step * self.modes * len(self.k)
        return bool(numbers < 2e7 and setting.span * setting.upper[0] < 300)

    def _steady_modes(self, k: np.ndarray, kappa: float, speed: float) -> np.ndarray:
        phi = np.zeros((self.modes + 1, len(k)))
        phi[0] = 1
        _evolve(phi, k, np.array([[_MEMORY / kappa, kappa, speed]]), math.exp(-_MEMORY), self.step)
        return phi

    def _steady(self, kappa: float, speed: float) -> np.ndarray:
        return self._steady_modes(self.k, kappa, speed)[:-1] * np.exp(-(self.k**2) / (2 * kappa))

    @cached_property
    def initial_modes(self) -> CubicSpline:
        """The past enters only through k s(0), so one table serves every protocol."""
        k = np.linspace(0, self.k_max, 5 * len(self.k))
        return CubicSpline(k, self._steady_modes(k, *self.initial), axis=1)

    def after(self, history: np.ndarray) -> np.ndarray:
        """The spectrum after rows of (duration, κ, λ), from the initial steady state."""
        durations, kappa = history[:, 0], history[:, 1]
        decay = durations * kappa
        log_s = np.cumsum(decay) - decay.sum()  # at the end of each slice
        gain = np.divide(-np.expm1(-2 * decay), kappa, out=2 * durations, where=kappa > 0)
        variance = math.exp(-2 * decay.sum()) / self.initial[0] + np.sum(gain * np.exp(2 * log_s))
        # What lies further back than the memory would underflow s, and no longer matters.
        recent = history[log_s > -2 * _MEMORY].copy()
        recent[0, 0] = min(recent[0, 0], 2 * _MEMORY / max(recent[0, 1], 1e-300))
        s = math.exp(-np.sum(recent[:, 0] * recent[:, 1]))
        phi = np.ascontiguousarray(self.initial_modes(self.k * s))
        _evolve(phi, self.k, recent, s, self.step)
        return phi[:-1] * np.exp(-variance * self.k**2 / 2)

    def radial_basis(self, r: np.ndarray) -> np.ndarray:
        """(modes, wave numbers, *r.shape): from a spectrum to the cos(nχ) terms of 2π P(r, χ)."""
        n = np.arange(self.modes)[:, None, None]
        k = self.k[:, None]
        basis = np.where(n, 2, 1) * r.ravel() * k * self._dk[:, None] * jv(n, k * r.ravel())
        # The quadrature does not resolve J_n beyond `radius`, where nothing is left.
        return (basis * (r.ravel() <= self.radius)).reshape(*basis.shape[:2], *r.shape)
