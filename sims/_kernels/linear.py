"""Linear equations dz/dt = G(u) z under piecewise constant controls u, and their adjoint.

z holds moments, and then running totals, which no rate depends on. A slice of length h multiplies
it by P = exp(G h). If a result has the gradient λ with respect to the last z, then λ ← Pᵀ λ carries
that backwards, and on each slice

    ∂/∂u = λ_after · (∂P/∂u) z_before,        ∂/∂h = λ_after · G z_after

(Bryson and Ho, Applied Optimal Control, chapter 2).
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import ClassVar

import numpy as np

from sims._abilities import Differentiable, Gradient, Timed
from sims._kernels.compile import inline, kernel
from sims._model import Model, Setting, State

MOMENTS = "#moments"
_NUDGE = 1e-5  # of a control's range, for the derivative of P
_SMALL_NORM = 0.25  # below which Taylor's series is summed


@inline
def _multiply(left: np.ndarray, right: np.ndarray, moments: int, out: np.ndarray) -> None:
    """Over the moments alone."""
    for i in range(len(out)):
        for j in range(moments):
            total = 0.0
            for k in range(moments):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def _exponentials(matrices: np.ndarray, moments: int) -> np.ndarray:
    """Matrix exponentials by scaling and squaring (Moler and Van Loan, 2003), on E = exp(A) − 1."""
    size = matrices.shape[1]
    found = np.zeros_like(matrices)
    scaled = np.empty((size, moments))
    product = np.empty((size, moments))
    for m in range(len(matrices)):
        a, e, norm = matrices[m], found[m], 0.0
        for i in range(moments):
            for j in range(moments):
                norm += a[i, j] ** 2
        if not norm < 1e200:
            e[:] = np.nan
            continue
        squarings = max(math.ceil(math.log2(math.sqrt(norm) / _SMALL_NORM + 1e-300)), 0)
        norm = math.sqrt(norm) / 2**squarings
        shrink = 0.5**squarings
        terms, last_term = 2, norm / 2
        while last_term > 1e-16:
            terms += 1
            last_term *= norm / terms
        for i in range(size):
            for j in range(moments):
                scaled[i, j] = a[i, j] * shrink
        for term in range(terms, 0, -1):  # Horner's rule: E ← A (1 + E) / term
            _multiply(scaled, e, moments, product)
            for i in range(size):
                for j in range(moments):
                    e[i, j] = (scaled[i, j] + product[i, j]) * (1 / term)
        for _ in range(squarings):  # (1 + E)² − 1
            _multiply(e, e, moments, product)
            for i in range(size):
                for j in range(moments):
                    e[i, j] = 2 * e[i, j] + product[i, j]
        for i in range(size):
            e[i, i] += 1
    return found


def exponentials(matrices: np.ndarray, moments: int) -> np.ndarray:
    """The exponentials of matrices (…, size, size) whose columns beyond the moments are 0."""
    flat = np.ascontiguousarray(matrices).reshape(-1, *matrices.shape[-2:])
    return np.asarray(_exponentials(flat, moments).reshape(matrices.shape))


@kernel
def _chain(matrices: np.ndarray, first: np.ndarray) -> np.ndarray:
    """`first` (size, columns), and then what each matrix in turn makes of it."""
    found = np.zeros((len(matrices) + 1, *first.shape))
    for i in range(len(first)):
        for column in range(first.shape[1]):
            found[0, i, column] = first[i, column]
    for s in range(len(matrices)):
        for i in range(len(first)):
            for k in range(len(first)):
                for column in range(first.shape[1]):
                    found[s + 1, i, column] += matrices[s, i, k] * found[s, k, column]
    return found


def forwards(matrices: np.ndarray, first: np.ndarray) -> np.ndarray:
    return np.asarray(_chain(np.ascontiguousarray(matrices), np.ascontiguousarray(first)))


def _backwards(matrices: np.ndarray, last: np.ndarray) -> np.ndarray:
    return forwards(matrices[::-1].mT, last)[::-1]


def _nudged(points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(…, 1 + 2 n, n): each point, and then with each of its n entries raised, and lowered."""
    offsets = np.diag(steps)
    return points[..., None, :] + np.concatenate([0 * offsets[:1], offsets, -offsets])


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row of (…, columns) once, and the place (…) of every row among those."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[-1]}").ravel()  # sorts quickly
    _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return rows.reshape(len(as_bytes), -1)[first], which.reshape(rows.shape[:-1])


def slice_propagators(
    generators: Callable[[np.ndarray], np.ndarray],
    durations: np.ndarray,
    path: np.ndarray,
    moments: int,
) -> Iterator[np.ndarray]:
    """Each slice's P for every protocol, for controls (slices, protocols, controls)."""
    rows = np.dstack([np.broadcast_to(durations[:, None], path.shape[:2]), path])
    distinct, which = _distinct_rows(rows)  # protocols share most of their slices
    found = exponentials(generators(distinct[:, 1:]) * distinct[:, :1, None], moments)
    return (found[chosen] for chosen in which)


def _closing(cycle: np.ndarray, anchor: np.ndarray, normaliser: np.ndarray) -> np.ndarray:
    """The matrices that take any `anchor` moments to those with z = cycle z. NaN if unstable.

    The normalisation is kept, so a cycle has the eigenvalue 1. Subtracting the anchor turns that
    into 0. The cycle is stable if all the others are smaller than 1.
    """
    damped = np.nan_to_num(cycle - np.outer(anchor, normaliser), nan=2, posinf=2, neginf=2)
    is_stable = np.abs(np.linalg.eigvals(damped)).max(axis=-1)[..., None, None] < 1 - 1e-9
    return np.where(is_stable, np.linalg.inv(np.eye(len(anchor)) - damped * is_stable), np.nan)


class Linear(Model, Differentiable, Timed):
    """A model whose moments close. Its state holds them as MOMENTS, (protocols, 1, moments)."""

    batch: ClassVar = 256
    resets_totals: ClassVar = True

    @abstractmethod
    def generators(self, controls: np.ndarray) -> np.ndarray:
        """G for controls (…, controls)."""

    @abstractmethod
    def first_moments(self, initial: np.ndarray) -> np.ndarray:
        """Those of the steady state at the initial controls."""

    @property
    @abstractmethod
    def normaliser(self) -> np.ndarray:
        """The row whose product with any moments is 1."""

    @abstractmethod
    def read_out(
        self,
        before: np.ndarray,
        after: np.ndarray,
        ends: tuple[np.ndarray, np.ndarray],
        span: np.ndarray,
    ) -> State:
        """The means, for rows of the first moments, the last z, the controls at both ends, and the
        time between them."""

    def propagators(
        self, state: State, durations: np.ndarray, path: np.ndarray
    ) -> Iterator[np.ndarray]:
        return slice_propagators(self.generators, durations, path, state[MOMENTS].shape[-1])

    def propagate(
        self, state: State, durations: np.ndarray, controls: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Moves the state's moments. Returns those at the start of each slice, (slices, protocols,
        moments), and what the running totals have gained, (protocols, totals)."""
        z = state[MOMENTS][:, 0]
        size = z.shape[-1]
        course, gains = [], np.zeros(())
        for propagator in self.propagators(state, durations, controls[..., 0].swapaxes(1, 2)):
            course.append(z)
            moved = (propagator[..., :size] * z[:, None]).sum(axis=-1)
            z = moved[:, :size]
            gains = gains + moved[:, size:]
        state[MOMENTS] = z[:, None]
        return np.array(course), gains

    def can_differentiate(self, setting: Setting) -> bool:
        return True

    def memory(self, setting: Setting) -> float:
        return 0

    def at_start_of_period(self, state: State) -> np.ndarray:
        """The matrix that acts on the moments as a period begins."""
        return np.eye(state[MOMENTS].shape[-1])

    def close_cycle(self, state: State, durations: np.ndarray, controls: np.ndarray) -> None:
        size = state[MOMENTS].shape[-1]
        cycle = self.at_start_of_period(state)
        for propagator in self.propagators(state, durations, controls[..., 0].swapaxes(1, 2)):
            cycle = propagator[:, :size, :size] @ cycle
        anchor = state[MOMENTS][0, 0]
        state[MOMENTS] = (_closing(cycle, anchor, self.normaliser) @ anchor)[:, None]

    def _read_out_with_gradient(
        self,
        setting: Setting,
        before: np.ndarray,
        after: np.ndarray,
        final: np.ndarray,
        span: float,
    ) -> tuple[dict[str, float], list[np.ndarray]]:
        """The means, and their derivatives by each of the four, with a column for each mean."""
        point = np.concatenate([before, after, final, [span]])
        cuts = np.cumsum([len(before), len(after), len(final)])
        sizes = np.abs(point)
        sizes[: cuts[0] + len(before)] += 1e-3 * np.abs(before).max()
        sizes[cuts[1] : cuts[2]] += setting.upper - setting.lower
        steps = 1e-7 * np.where(sizes > 0, sizes, 1)
        parts = [slice(*ends) for ends in pairwise([0, *cuts, len(point)])]
        rows = _nudged(point, steps)
        first, last, finals, spans = (rows[:, part] for part in parts)
        initials = finals if setting.periodic else np.broadcast_to(setting.initial, finals.shape)
        means = self.read_out(first, last, (initials, finals), spans[:, 0])
        names = sorted(setting.goal & means.keys())
        values = np.array([means[name] for name in names]).reshape(len(names), len(first)).T
        raised, lowered = values[1:].reshape(2, len(point), len(names))
        derivatives = (raised - lowered) / (2 * steps[:, None])
        return dict(zip(names, values[0], strict=True)), [derivatives[part] for part in parts]

    def gradient(
        self, setting: Setting, lengths: np.ndarray, controls: np.ndarray
    ) -> tuple[dict[str, float], dict[str, Gradient]]:
        start = self.first_moments(setting.initial)
        moments = len(start)
        count = controls.shape[1]
        nudges = _NUDGE * (setting.upper - setting.lower)
        around = np.clip(_nudged(controls, nudges), setting.lower, setting.upper)
        generators = self.generators(around)
        propagators = exponentials(generators * lengths[:, None, None, None], moments)
        unmoved, totals = propagators[:, 0], generators.shape[-1] - moments
        if setting.periodic:
            cycle = forwards(unmoved[:, :moments, :moments], np.eye(moments))[-1]
            closing = _closing(cycle, start, self.normaliser)
            start = closing @ start
        z = forwards(unmoved, np.append(start, np.zeros(totals))[:, None])[..., 0]
        means, (of_start, of_end, of_final, of_span) = self._read_out_with_gradient(
            setting, start, z[-1], controls[-1], lengths.sum()
        )
        adjoint = _backwards(unmoved, of_end)
        if setting.periodic:  # a slice also changes the state that the cycle returns to
            through_start = closing.T @ (of_start + adjoint[0, :moments])
            adjoint = adjoint + _backwards(unmoved, np.pad(through_start, [(0, totals), (0, 0)]))
        widths = np.diagonal(around[:, 1 : 1 + count] - around[:, 1 + count :], axis1=1, axis2=2)
        changes = propagators[:, 1 : 1 + count] - propagators[:, 1 + count :]
        moves = np.einsum("scij,sj->sci", changes, z[:-1]) / np.where(widths, widths, 1)[..., None]
        by_controls = moves @ adjoint[1:]
        by_controls[-1] += of_final
        by_lengths = np.einsum(
            "si,sik->sk", np.einsum("sij,sj->si", generators[:, 0], z[1:]), adjoint[1:]
        )
        by_lengths += of_span
        return means, {
            name: Gradient(by_controls[..., k], by_lengths[:, k]) for k, name in enumerate(means)
        }
