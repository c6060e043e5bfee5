"""One protocol's way to a local optimum of an exact model, by SciPy's L-BFGS-B or SLSQP."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ga_mpi._config import Grade, Objective
from ga_mpi._protocol import Space, step_times
from ga_mpi._scoring import Derivatives

Gradients = Callable[..., Derivatives]  # of lengths and values, and a grid's `fineness`
_FIRST_STEP = 0.05  # of a control's range, for a typical slice
_MARGIN = 1e-6  # by which limits are aimed to be kept, since an optimiser ends on either side
_LONGEST = 30  # a slice, in units of the mean one
_RESTORATIONS = 6
_MEMORY = 20  # of L-BFGS, in iterations
_RESTART = 10  # tolerances, that a new start may gain at an optimum
_MISS_TOLERANCE = 1e-5
_MOST_DENSE, _FEWEST_KNOTS = 200, 100  # values for SLSQP, whose time grows as their cube


class Slices(NamedTuple):
    lengths: np.ndarray
    values: np.ndarray  # (slices, controls)


def _knots(space: Space, objective: Objective, slices: int) -> np.ndarray:
    """The slices whose values are variables. Those between them are interpolated."""
    is_dense = objective.limits or np.isfinite(space.rates).any()
    most = max(_MOST_DENSE // max(int(np.count_nonzero(space.ranges)), 1), _FEWEST_KNOTS)
    count = min(most, slices) if is_dense and not space.free_edges else slices
    return np.linspace(0, slices - 1, count).round().astype(int)


def _hats(knots: np.ndarray) -> Any:
    """(slices, knots): the sparse weights of linear interpolation."""
    from scipy.sparse import csr_array  # slow to import

    rows = np.arange(knots[-1] + 1)
    place = np.interp(rows, knots, np.arange(len(knots)))
    below, above, share = np.floor(place), np.ceil(place), place % 1
    entries = np.append(rows, rows), np.append(below, above).astype(int)
    return csr_array((np.append(1 - share, share), entries))


class Descent:
    """Its variables x are the knots' values that can move, from 0 to 1; then the slices'
    relative lengths, if `shortest` allows them to change; and then any sought duration."""

    def __init__(
        self,
        gradients: Gradients,
        space: Space,
        objective: Objective,
        first: Slices,
        shortest: float | None,
    ) -> None:
        """`shortest` is the least share of the duration for a slice."""
        self._gradients = gradients
        self._space = space
        self._objective = objective
        self._first = first
        slices = len(first.lengths)
        duration = first.lengths.sum()
        self._moving, self._free_lengths = space.ranges > 0, shortest is not None
        self._knots = _knots(space, objective, slices)
        self._hats = _hats(self._knots)
        self._values = slice(len(self._knots) * self._moving.sum())
        self._lengths = slice(self._values.stop, self._values.stop + slices * self._free_lengths)
        self._time_unit = duration / np.sqrt(slices)  # it weighs as much as all slices together
        levels = (first.values - space.setting.lower)[:, self._moving] / space.ranges[self._moving]
        variables: list[Any] = [(level, 0, 1) for level in levels[self._knots].ravel()]
        if shortest is not None:
            variables += [
                (slices * h / duration, slices * shortest, _LONGEST) for h in first.lengths
            ]
        if space.shortest < space.setting.duration:
            variables.append(
                np.array([duration, space.shortest, space.setting.duration]) / self._time_unit
            )
        self._x, self._lower, self._upper = np.reshape(variables, (-1, 3)).T.astype(float)
        self._x = np.clip(self._x, self._lower, self._upper)
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None
        self._rates = self._rate_constraints()
        self.grade = Grade(np.inf, np.inf)  # of the best x so far

    @property
    def best(self) -> Slices:
        return self._slices(self._x)

    def _slices(self, x: np.ndarray) -> Slices:
        setting = self._space.setting
        values = self._first.values.copy()
        levels = self._hats @ x[self._values].reshape(len(self._knots), -1)
        values[:, self._moving] = (
            setting.lower[self._moving] + levels * self._space.ranges[self._moving]
        )
        weights = x[self._lengths] if self._free_lengths else self._first.lengths
        duration = (
            x[-1] * self._time_unit if len(x) > self._lengths.stop else self._first.lengths.sum()
        )
        return Slices(
            weights / weights.sum() * duration, np.clip(values, setting.lower, setting.upper)
        )

    def _terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective and each limit's excess, and their gradients. The best x is remembered."""
        if self._last and self._last[0] == x.tobytes():
            return self._last[1:]
        lengths, values = self._slices(x)
        means, gradients = self._gradients(lengths, values)
        rows = []
        for name in means:
            by_controls, by_lengths = gradients[name]
            by_duration = by_lengths @ lengths / lengths.sum()
            by_levels = (by_controls * self._space.ranges)[:, self._moving]
            row = [(self._hats.T @ by_levels).ravel()]
            if self._free_lengths:
                row.append((by_lengths - by_duration) * lengths.sum() / x[self._lengths].sum())
            if len(x) > self._lengths.stop:
                row.append([by_duration * self._time_unit])
            rows.append(np.concatenate(row))
        scales = dict(zip(means, 1e-3 * np.abs(rows).sum(axis=1), strict=True))
        terms, partials = self._objective.partial_derivatives(means, scales)
        jacobian = partials @ np.array(rows)
        if np.isfinite(terms).all() and np.isfinite(jacobian).all():
            grade = Grade(float(np.maximum(terms[1:], 0).sum()), float(terms[0]))
            if grade < self.grade and all((each["fun"](x) > -1e-9).all() for each in self._rates):
                self._x = x.copy()
                self.grade = grade
        elif self._last:  # a line search backs away from a value that is much worse
            terms = self._last[1] + np.abs(self._last[2]).sum(axis=1)
            jacobian = self._last[2]
        self._last = x.tobytes(), terms, jacobian
        return terms, jacobian

    def _rate_constraints(self) -> list[dict[str, Any]]:
        space = self._space
        if not (limited := np.isfinite(space.rates) & self._moving).any():
            return []

        def room(x: np.ndarray) -> np.ndarray:
            lengths, values = self._slices(x)
            rows = np.append(self._knots, -1)  # between knots, all steps are alike
            allowed = step_times(lengths)[rows, None] * space.rates[limited]
            steps = space.steps(values)[rows][:, limited]
            return np.ravel(np.vstack([allowed - steps, allowed + steps]) / space.ranges[limited])

        # It is linear in x.
        at_lower = room(self._lower)
        widths = self._upper - self._lower
        matrix = (
            np.array([room(self._lower + move) - at_lower for move in np.diag(widths)]).T / widths
        )
        return [
            {
                "type": "ineq",
                "fun": lambda x: at_lower + matrix @ (x - self._lower),
                "jac": lambda _: matrix,
            }
        ]

    def _minimize(
        self,
        function: Callable[..., Any],
        constraints: list[dict[str, Any]],
        iterations: int,
        tolerance: float,
    ) -> Any:
        """`function` gives a value and its gradient from the terms and theirs. Neither its offset
        nor its scale matters, since both are taken out."""
        from scipy.optimize import Bounds, minimize  # slow to import

        first, gradient = function(*self._terms(self._x))
        scale = _FIRST_STEP / (np.sqrt(np.mean(gradient**2)) or np.inf)

        def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = function(*self._terms(x))
            return scale * (value - first), scale * gradient

        options = {"maxiter": iterations, "ftol": scale * tolerance}
        if not constraints:
            options = {"maxiter": iterations, "ftol": 0, "maxcor": _MEMORY, "gtol": 0}
        values: list[float] = []

        def stop_if_slow(intermediate_result: Any) -> None:
            values.append(intermediate_result.fun / scale)
            if len(values) > 5 and values[-6] - values[-1] < 5 * tolerance:
                raise StopIteration

        return minimize(
            scaled,
            self._x,
            jac=True,
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=Bounds(self._lower, self._upper),
            constraints=constraints,
            options=options,
            callback=None if constraints else stop_if_slow,
        )

    def _limit_constraints(self) -> tuple[list[dict[str, Any]], np.ndarray]:
        """The constraints, and the scale of each excess. An excess over a limit of 0 has the user's
        units."""
        sizes = np.linalg.norm(self._terms(self._x)[1][1:], axis=1)
        is_zero = np.array([not limit.bound for limit in self._objective.limits], bool)
        scale = np.where(is_zero & (sizes > 0), sizes, 1)
        limits = {
            "type": "ineq",
            "fun": lambda x: -self._terms(x)[0][1:] / scale - _MARGIN,
            "jac": lambda x: -self._terms(x)[1][1:] / scale[:, None],
        }
        return [limits] if len(scale) else [], scale

    def _restore(self, x: np.ndarray, scale: np.ndarray) -> None:
        """SLSQP's iterates lie a little outside the limits. Newton's steps lead back inside."""
        for _ in range(_RESTORATIONS):
            terms, jacobian = self._terms(x)
            excesses = terms[1:] + _MARGIN * scale
            if not (terms[1:] > 0).any():
                return
            active, inside = excesses > -_MARGIN * scale, (self._lower < x) & (x < self._upper)
            step = np.linalg.lstsq(jacobian[1:][active] * inside, excesses[active])[0]
            x = np.clip(x - step, self._lower, self._upper)

    def run(self, iterations: int, share: float, gain: float) -> bool:
        """Goes on until an iteration adds less than this share of the search's gain so far. Before
        there is any, that of a first step stands in.

        Returns whether it began at its optimum. At a kink an optimiser stops short, and only a new
        start tells.
        """
        if not len(self._x) or not np.isfinite(self._terms(self._x)[0]).all():
            return True
        before = self.grade
        limits, scale = self._limit_constraints()
        tolerance = share * (gain or _FIRST_STEP * np.abs(self._terms(self._x)[1][0]).sum())

        def miss(terms: np.ndarray, jacobian: np.ndarray) -> tuple[float, np.ndarray]:
            """The violation on a logarithmic scale, since a tight limit may be missed a thousand
            times over."""
            excesses = np.maximum(terms[1:] / scale + 1e3 * _MARGIN, 0)
            size = np.linalg.norm(excesses)
            return np.log1p(size), excesses / scale @ jacobian[1:] / ((1 + size) * (size or 1))

        def objective(terms: np.ndarray, jacobian: np.ndarray) -> tuple[float, np.ndarray]:
            return terms[0], jacobian[0]

        for _ in range(2):
            result = self._minimize(objective, limits + self._rates, iterations, tolerance)
            self._restore(result.x, scale)
            if self.grade.violation > 0:  # SLSQP gets lost if it starts far outside the limits
                self._minimize(miss, self._rates, iterations, _MISS_TOLERANCE)
                if self.grade.violation == 0:
                    continue
            break
        return bool(
            before.value - self.grade.value <= _RESTART * tolerance and result.nit < iterations
        )
