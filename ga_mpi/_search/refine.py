"""The last stage for a model without noise: a local optimiser on every slice of the protocol.

Each finalist gets one round, and the best then gets more until it stops gaining. A round starts
afresh from a stored point, so an interrupted refinement goes on exactly as an unbroken one.
"""

from typing import Any

import numpy as np

from ga_mpi._config import Grade, Grades, SearchPlan
from ga_mpi._protocol import Batch, step_times
from ga_mpi._scoring import Purpose, Scorer, generator
from ga_mpi._search.warps import time_warps
from sims import State

_FIRST_ITERATIONS, _LATER_ITERATIONS, _LATER_ROUNDS = 40, 100, 8
_NO_GAIN = 1e-5  # relative, in one round
_MARGIN = 1e-5  # by which limits are aimed to be kept, since the optimiser ends on either side
_WARPS, _WARP_STEPS = 400, 10  # tried at once, and in a row while they gain
_NUDGE = 1e-7  # for finite differences


class _Round:
    """One start's problem. A point holds each free value, and the duration if sought, scaled."""

    def __init__(self, plan: SearchPlan, scorer: Scorer, values: np.ndarray, duration: float):
        self.space, self.objective, self.scorer = plan.space, plan.objective, scorer
        setting, slices = plan.space.setting, plan.space.slices
        self.start, self.shape = np.append(values, duration), values.shape
        self.lower = np.append(np.tile(setting.lower, slices), plan.space.shortest)
        self.range = np.append(np.tile(setting.upper, slices), setting.duration) - self.lower
        self.free = self.range > 0
        self.unit = np.ones(self.free.sum())
        if self.free[-1]:
            self.unit[-1] = np.sqrt(slices)  # the duration weighs as much as all slices together
        self._known: dict[tuple[bytes, bool], np.ndarray] = {}
        self.best, self.grade = self.start, Grade(np.inf, np.inf)

    @property
    def _point(self) -> np.ndarray:
        return (self.best - self.lower)[self.free] / self.range[self.free] * self.unit

    def _expand(self, points: np.ndarray) -> np.ndarray:
        full = np.tile(self.start, (len(points), 1))
        full[:, self.free] = self.lower[self.free] + points / self.unit * self.range[self.free]
        return np.clip(full, self.lower, self.lower + self.range)

    def _means(self, full: np.ndarray) -> State:
        values = full[:, :-1].reshape(-1, *self.shape)
        batch = Batch.in_equal_slices(full[:, -1], values, self.space.setting.final)
        return self.scorer.score(batch, Purpose.SEARCH).means

    def _keep_best(self, full: np.ndarray) -> bool:
        """Make the rows obey the rate limits, and keep the best if it beats the best so far."""
        values = self.space.limit_rates(full[:, :-1].reshape(-1, *self.shape), full[:, -1])
        full[:, :-1] = values.reshape(len(full), -1)
        grades = self.objective.grade(self._means(full))
        if better := grades.of(grades.best) < self.grade:
            self.best, self.grade = full[grades.best], grades.of(grades.best)
        return better

    def _warp(self, rng: np.random.Generator) -> bool:
        warped = time_warps(self.best[:-1].reshape(self.shape), _WARPS, rng).reshape(_WARPS, -1)
        return self._keep_best(np.column_stack([warped, np.full(_WARPS, self.best[-1])]))

    def _terms(self, point: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The objective and then each limit's excess, or their derivatives."""
        key = point.tobytes(), slopes
        if key not in self._known:
            nudges = np.where(point + _NUDGE > self.unit, -_NUDGE, _NUDGE)
            means = self._means(self._expand(point + np.diag(nudges) if slopes else point[None]))
            terms = np.vstack([self.objective.value(means), self.objective.excesses(means)])
            terms = (terms - self._terms(point)[:, None]) / nudges if slopes else terms[:, 0]
            self._known = {k: v for k, v in self._known.items() if k[0] == key[0]} | {key: terms}
        return self._known[key]

    def _rate_constraints(self) -> list[dict[str, Any]]:
        rates, setting = self.space.rates, self.space.setting
        if not (limited := np.isfinite(rates) & (setting.upper > setting.lower)).any():
            return []
        allowed = step_times(np.full(self.shape[0], 1 / self.shape[0]))[:, None] * rates[limited]

        def slack(point: np.ndarray) -> np.ndarray:
            full = self._expand(point[None])[0]
            steps = self.space.steps(full[:-1].reshape(self.shape))[:, limited]
            room = np.vstack([allowed * full[-1] - steps, allowed * full[-1] + steps])
            return np.ravel(room / self.space.ranges[limited])

        at_zero = slack(0 * self.unit)  # the slack is linear in the point
        at_corners = np.array([slack(corner) for corner in np.diag(self.unit)])
        matrix = (at_corners - at_zero).T / self.unit
        return [{"type": "ineq", "fun": lambda x: at_zero + matrix @ x, "jac": lambda _: matrix}]

    def _descend(self, term: Any, constraints: list[dict[str, Any]], iterations: int) -> None:
        """Minimise `term(terms)`, a weighted sum of the terms, from the best point so far."""
        from scipy.optimize import minimize  # slow to import

        point = self._point
        # So that the first step moves a typical value by a few hundredths of its range.
        steepness = np.sqrt(np.mean((term @ self._terms(point, slopes=True)) ** 2))
        if not 0 < steepness < np.inf:
            return
        scaled = term * 0.05 / steepness
        minimize(
            lambda x: scaled @ self._terms(x),
            point,
            jac=lambda x: scaled @ self._terms(x, slopes=True),
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=[(0, top) for top in self.unit],
            constraints=constraints,
            callback=lambda x: self._keep_best(self._expand(x[None])),
            options={"maxiter": iterations, "ftol": 1e-12}
            | ({} if constraints else {"maxcor": 30, "gtol": 1e-10}),
        )

    def run(self, iterations: int, rng: np.random.Generator) -> None:
        self._keep_best(np.array([self.start]))
        if not self.free.any() or np.isinf(self.grade.violation):
            return
        for _ in range(_WARP_STEPS):
            if not self._warp(rng):
                break
        constraints, terms = self._rate_constraints(), self._terms(self._point)
        if self.grade.violation > 0:
            self._descend(np.append(0, terms[1:] > 0), constraints, iterations)
        if self.grade.violation == 0:
            # An excess is a fraction of its limit. That over a limit of 0 has the user's units.
            slopes = np.linalg.norm(self._terms(self._point, slopes=True)[1:], axis=1)
            is_zero = np.array([not limit.bound for limit in self.objective.limits])
            scale = np.where(is_zero & (slopes > 0), slopes, 1) if len(slopes) else slopes
            limits = {
                "type": "ineq",
                "fun": lambda x: -self._terms(x)[1:] / scale - _MARGIN,
                "jac": lambda x: -self._terms(x, slopes=True)[1:] / scale[:, None],
            }
            constraints += [limits] if self.objective.limits else []
            self._descend(np.eye(len(terms))[0], constraints, iterations)


def first_refinement(finalists: Batch, grades: Grades) -> State:
    state = {"values": finalists.values, "durations": finalists.times[:, -1]}
    return state | {"grades": np.transpose(grades), "rounds": np.array(0), "done": np.array(False)}


def refine_once(plan: SearchPlan, scorer: Scorer, state: State) -> State:
    """After one more round."""
    state = {name: np.array(array) for name, array in state.items()}
    rounds, count = int(state["rounds"]), len(state["grades"])
    first = rounds < count
    i = rounds if first else Grades(*state["grades"].T).best
    search = _Round(plan, scorer, state["values"][i], state["durations"][i])
    rng = generator(plan.seed, Purpose.WARP, rounds)
    search.run(_FIRST_ITERATIONS if first else _LATER_ITERATIONS, rng)
    state["rounds"] += 1
    if not first:
        gained = (state["grades"][i] - search.grade > _NO_GAIN * np.abs(search.grade)).any()
        state["done"] = np.array(not gained or state["rounds"] >= count + _LATER_ROUNDS)
    state["values"][i] = search.best[:-1].reshape(search.shape)
    state["durations"][i], state["grades"][i] = search.best[-1], search.grade
    return state
