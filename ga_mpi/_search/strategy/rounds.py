"""An evolution strategy with mirrored sampling (Brockhoff and others, PPSN XI, 2010).

In a round, each pair of mutants m + D and m − D is scored on one trajectory of its own, or a
few, and d is the difference of their scores. Then

    m ← m − 0.3 √pairs × mean(d D) / rms(d)

The rounds come in stages with more and more knots. Within each, the mutations D shrink. Peaks
and dips are pulled in a little in each round, so that only those that pay remain.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._ground import Means, Record, RunError
from ga_mpi._protocol import Batch
from ga_mpi._scoring import ERROR, SAMPLE_SIZE, Mirror, Purpose, Score, Scores, generator
from ga_mpi._search.interface import Asking, Search
from ga_mpi._search.record import generation_record, members_record
from ga_mpi._search.strategy.choosing import first_inside_limits, simplest
from ga_mpi._search.strategy.knots import Knots, protocols_in
from sims._expressions import degree


class Stage(NamedTuple):
    knots: int  # in time
    side: int  # knots along each axis of a pattern
    share: float  # of the trajectories
    generations: int
    widths: tuple[float, float]  # of the mutations, at first and at last, in units of the bounds


STAGES = (
    Stage(2, 3, 0.1, 6, (0.3, 0.05)),
    Stage(5, 5, 0.2, 6, (0.15, 0.05)),
    Stage(10, 8, 0.7, 10, (0.15, 0.035)),
)
_ROUNDS = 5  # in a generation
_AVERAGED = 0.4  # a stage ends at the mean of this last share of its points
_MOST_PAIRS = 256  # in a round; beyond that, each mutant gets more trajectories
_RANDOM_WALK = 0.3  # noise alone moves m by so many widths in a round
_ADAPTATION, _OVERSHOOTING = 0.3, -0.25  # the scale falls below this cosine between two steps
_FLATTENING = 0.3  # of what noise moves a knot in a round
_ROOM = 0.5  # beyond the bounds, for the knots
_INTEGRAL, _PROPORTIONAL = 0.05, 2  # gains of a limit's multiplier
_AIM_INSIDE = 0.05  # a limit, in scatters among the mutants, beyond two errors of the result
_RETREATS = 0, 0.02, 0.06, 0.2  # shares of the way back to the start, for a limit that is missed
_READINGS_MEMORY = 0.7
_FOR_CHOOSING = 0.04  # the share of the trajectories on which each stage's protocol is scored


class Strategy(Search):
    """`state` is one that was recorded, or for a new run just the starting protocol as `base`."""

    def __init__(self, plan: SearchPlan, state: Record) -> None:
        self._plan, self.settings = plan, plan.settings
        self._state = dict(state) if "generation" in state else self._founded(state["base"])

    def _table_of(self, values: np.ndarray) -> np.ndarray:
        """In units of the bounds, and without feedback."""
        space = self._plan.space
        table = np.zeros((*values.shape, space.inputs))
        table[..., 0] = (values - space.setting.lower) / np.where(space.ranges, space.ranges, 1)
        return table

    def _founded(self, base: np.ndarray) -> Record:
        """It begins in the middle of the bounds, unless the config names a start."""
        space = self._plan.space
        table = self._table_of(base)
        if self.settings.start == "linear":
            table[..., 0] = 0.5
        return {
            "base": base,
            "generation": np.array(0),
            "non_finite": np.array(0),
            "readings": np.zeros((2, len(space.measured_at), len(space.measurements))),
            "multipliers": np.zeros(len(self._plan.objective.limits)),
            "tables": table[None],  # on slices: where it began, and where each stage ended
            "log_durations": np.log([space.first_duration]),
            "chosen": np.array(0),  # the one among those that it would deliver
            "stage": np.array(0),
            "round": np.array(0),  # within the stage
            "point": np.empty(0),
            "mean": np.empty(0),
            "direction": np.empty(0),  # of the last step
            "scale": np.array(1.0),  # of the mutations and of the coarse time step
            "trajectories": np.array(self._plan.trajectories),  # of all the stages that are planned
            "spent": np.array(0),  # on those of earlier plans
        }

    @property
    def state(self) -> Record:
        return dict(self._state)

    @property
    def generation(self) -> int:
        return int(self._state["generation"])

    @property
    def non_finite(self) -> int:
        return int(self._state["non_finite"])

    @property
    def converged(self) -> bool:
        """Whether its stages are over. A larger budget repeats the last."""
        state = self._state
        return bool(
            state["stage"] == len(STAGES) and self._plan.trajectories <= state["trajectories"]
        )

    @property
    def most_generations(self) -> int:
        state = self._state
        stages = STAGES[min(int(state["stage"]), len(STAGES) - 1) :]
        left = sum(stage.generations for stage in stages) - state["round"] // _ROUNDS
        return min(self.generation + int(left), self.settings.generations)

    def _knots(self, stage: Stage) -> Knots:
        return Knots(self._plan.space, stage.knots, stage.side, self._state["readings"])

    def _protocols(self, rows: list[int]) -> Batch:
        tables, durations = (self._state[name][rows] for name in ("tables", "log_durations"))
        return protocols_in(self._plan.space, tables, durations, self._state["readings"])

    def starting_protocol(self) -> Batch:
        space = self._plan.space
        durations = np.array([space.first_duration])
        values = space.limit_rates(self._state["base"][None], durations)
        return Batch.in_equal_slices(durations, values, space.setting.final)

    def best(self) -> Batch:
        state = self._state
        if not state["round"]:
            return self._protocols([int(state["chosen"])])
        return self._knots(STAGES[state["stage"]]).protocols(state["point"][None])

    def prepare(self) -> Asking[None]:
        """With feedback, find what it will read."""
        if self._state["readings"].size:
            scores: Scores = yield Score(self.best(), Purpose.SPAN, 1, self._plan.most)
            self._state["readings"] = scores.readings[0]

    def next_generation(self) -> Asking[Record]:
        """The state changes only once it is complete."""
        state = self.state
        if state["stage"] == len(STAGES):
            state |= {
                "spent": state["trajectories"],
                "trajectories": np.array(self._plan.trajectories),
            }
            state["stage"] = np.array(len(STAGES) - 1)
        stage = STAGES[state["stage"]]
        if not state["round"]:
            state["point"] = self._knots(stage).fitted(
                state["tables"][-1], state["log_durations"][-1]
            )
            state["mean"] = np.zeros_like(state["point"])
        means = []
        for number in range(_ROUNDS):
            means.append((yield from self._round(state, stage, _ROUNDS * self.generation + number)))
        if state["round"] == _ROUNDS * stage.generations:
            yield from self._end_stage(state, stage)
        state["generation"] = state["generation"] + 1
        self._state = state
        return self._record({name: np.array([each[name] for each in means]) for name in means[0]})

    @property
    def _can_share_calls(self) -> bool:
        """Whether one trajectory can stand for a mutant's means, and all have the same times and
        start."""
        space, objective = self._plan.space, self._plan.objective
        of_means = dict.fromkeys(objective.names, 1)
        is_linear = all(degree(tree, of_means) <= 1 for tree in objective.quantities.values())
        is_plain = not (self._plan.fixed_effort or space.setting.variances or space.inputs > 1)
        is_alike = not (space.timed or space.setting.periodic or space.setting.settles_under)
        return is_linear and is_plain and is_alike

    def _coarseness(self, state: Record) -> float:
        """A coarse step lags like a mass, which rewards spikes at both ends (Gomez-Marin, Schmiedl
        and Seifert, J. Chem. Phys. 129, 024114, 2008). Only noise hides them."""
        return max(self._plan.coarseness * float(state["scale"]), 1)

    def _effort(self, state: Record, stage: Stage) -> tuple[int, int, int]:
        """The pairs in a round, the trajectories of a mutant, and the pairs in a call."""
        group = self._plan.group
        share = 1 if state["spent"] else stage.share
        in_round = share * (state["trajectories"] - state["spent"]) / (_ROUNDS * stage.generations)
        in_round *= self._coarseness(state) / self._plan.coarseness
        calls = int(np.clip(round(in_round / (2 * group)), 1, _MOST_PAIRS))
        count = max(int(in_round / (2 * calls * group)), 1) * group
        sharing = [k for k in range(1, group + 1) if group % k == 0 and k * calls <= _MOST_PAIRS]
        side_by_side = sharing[-1] if self._can_share_calls and count == group else 1
        return calls * side_by_side, count // side_by_side, side_by_side

    def _round(self, state: Record, stage: Stage, key: int) -> Asking[Means]:
        """Moves the state on by one. Returns the mutants' mean observables."""
        plan, knots = self._plan, self._knots(stage)
        rounds = _ROUNDS * stage.generations
        width = float(state["scale"] * np.geomspace(*stage.widths, rounds)[state["round"]])
        pairs, trajectories, side_by_side = self._effort(state, stage)
        offsets = width * knots.draw(pairs, generator(plan.seed, Purpose.MUTATION, key))
        mutants = partial(knots.mutants, state["point"])
        scores: Scores = yield Mirror(
            mutants, offsets, key, trajectories, side_by_side, self._coarseness(state)
        )
        terms = plan.objective.terms(scores.means)
        is_finite = np.isfinite(terms).all(axis=0)
        if not is_finite.any() and not key:
            fix = "check the model and try a smaller model.dt"
            raise RunError(f"no protocol has had a finite score; {fix}")

        margin = _AIM_INSIDE + min(2 * np.sqrt(trajectories / plan.fresh), 1)
        differences = self._differences(state, terms, is_finite, margin)
        step = -_RANDOM_WALK * differences @ offsets / np.sqrt(pairs)
        self._adapt(state, step)
        point = knots.moved(state["point"], step)
        point = knots.flattened(point, _FLATTENING * _RANDOM_WALK * width)
        state["point"] = knots.within_reach(point, _ROOM)
        state["round"] = state["round"] + 1
        skipped = int((1 - _AVERAGED) * rounds)
        if state["round"] > skipped:
            state["mean"] = state["mean"] + state["point"] / (rounds - skipped)
        state["non_finite"] = state["non_finite"] + np.sum(~is_finite)
        if scores.readings.size and is_finite.any():
            news = scores.readings[is_finite].mean(axis=0) - state["readings"]
            state["readings"] = state["readings"] + (1 - _READINGS_MEMORY) * news
        means = {name: _mean(each[is_finite]) for name, each in scores.means.items()}
        of_pairs = terms[0].reshape(-1, 2).mean(axis=1)  # the two share their noise
        of_pairs = of_pairs[np.isfinite(of_pairs)]
        error = np.std(of_pairs, ddof=1) / np.sqrt(len(of_pairs)) if of_pairs[1:].size else np.nan
        return means | {ERROR: np.array(error), SAMPLE_SIZE: np.array(2 * pairs * trajectories)}

    def _adapt(self, state: Record, step: np.ndarray) -> None:
        """Successive steps oppose each other where they overshoot, and not where noise prevails.
        The scale then falls (Kesten, Ann. Math. Stat. 29, 41, 1958)."""
        direction = _in_units_of_rms(step)
        if state["round"]:
            agreement = np.mean(direction * state["direction"])
            factor = np.exp(_ADAPTATION * (agreement - _OVERSHOOTING))
            state["scale"] = np.minimum(factor * state["scale"], 1)
        state["direction"] = direction

    def _differences(
        self, state: Record, terms: np.ndarray, is_finite: np.ndarray, margin: float
    ) -> np.ndarray:
        """Each pair's d / rms(d), where a limit's excess counts with its multiplier. That rises
        while the limit is broken, and has a part in proportion to the miss, without which it
        swings (Stooke, Achiam and Abbeel, ICML 2020). A mutant without a score loses."""
        both = is_finite[0::2] & is_finite[1::2]
        with np.errstate(invalid="ignore"):
            by_term = np.where(both, terms[:, 0::2] - terms[:, 1::2], 0)
        multipliers = state["multipliers"]
        if is_finite.any():
            excesses = terms[1:, is_finite]
            scatter = excesses.std(axis=1) + np.abs(excesses.mean(axis=1)) + 1e-300
            miss = (excesses.mean(axis=1) + margin * excesses.std(axis=1)) / scatter
            state["multipliers"] = np.maximum(multipliers + _INTEGRAL * miss * (1 + multipliers), 0)
            multipliers = np.maximum(state["multipliers"] + _PROPORTIONAL * miss, 0)
        joined = np.append(1, multipliers) @ _in_units_of_rms(by_term)
        return np.asarray(_in_units_of_rms(joined) + is_finite[1::2] - 1.0 * is_finite[0::2])

    def _end_stage(self, state: Record, stage: Stage) -> Asking[None]:
        table = self._knots(stage).on_slices(state["mean"])
        state["tables"] = np.concatenate([state["tables"], table[None]])
        state["log_durations"] = np.append(state["log_durations"], state["mean"][-1])
        state |= {"stage": state["stage"] + 1, "round": np.array(0)}
        state["chosen"] = np.array(len(state["tables"]) - 1)
        if state["stage"] == len(STAGES):
            yield from self._choose(state)

    def _choose(self, state: Record) -> Asking[None]:
        plan, tables, log_durations = self._plan, state["tables"], state["log_durations"]
        batch = protocols_in(plan.space, tables, log_durations, state["readings"])
        trajectories = int(_FOR_CHOOSING * state["trajectories"] / len(STAGES))
        chosen = yield from simplest(plan, batch, self.generation, trajectories)
        state["chosen"] = np.array(chosen)
        if plan.objective.limits:
            way_back = self._table_of(state["base"]) - tables[chosen]
            retreats = np.array([tables[chosen] + share * way_back for share in _RETREATS])
            durations = np.full(len(retreats), log_durations[chosen])
            batch = protocols_in(plan.space, retreats, durations, state["readings"])
            tables[chosen] = retreats[(yield from first_inside_limits(plan, batch))]

    def _record(self, means: Means) -> Record:
        """It has a row for each round."""
        objective, best = self._plan.objective, self.best()
        return members_record([_ROUNDS - 1], best.values, 1) | generation_record(
            objective,
            means,
            objective.grade(means),
            generation=self.generation - 1,
            parent=np.full(_ROUNDS, _ROUNDS - 1 if self.generation > 1 else -1),
            family=np.zeros(_ROUNDS, int),
            best=_ROUNDS - 1,
            incumbent=_ROUNDS - 1,
            best_protocol=best.values[0],
            best_duration=best.times[0, -1],
        )


def _mean(values: np.ndarray) -> np.ndarray:
    return np.array(values.mean() if len(values) else np.nan)


def _in_units_of_rms(rows: np.ndarray) -> np.ndarray:
    rms = np.sqrt(np.mean(rows**2, axis=-1, keepdims=True))
    return np.asarray(rows / np.where(rms > 0, rms, 1))
