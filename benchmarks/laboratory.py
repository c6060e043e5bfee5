"""The searches for experiments on stand-in laboratories: their excess work, as a mean over seeds.

    python -m benchmarks.laboratory [--seeds 32] [--methods surrogate adaptive library] [NAME ...]
    python -m benchmarks.laboratory --faults [--seeds 10] [NAME ...]

With `--faults` it gives the share of the start's excess that each seed removes. A mark says that
the result lies where measurements always fail.

`adaptive` is the default of the second release. `library` is the `bayesian-optimization` package,
with its Matérn process, a noise term and expected improvement. It gets five of the same modes, and
is told each result before it chooses the next.
"""

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.laboratories import LABORATORIES, Faulty, Laboratory
from ga_mpi._config import load_plan
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Scores
from ga_mpi._search import search_of
from ga_mpi._search.surrogate.modes import Modes
from ga_mpi._store import starting_values

ROUNDS, SIZE = 20, 10
Guesses = Iterator[tuple[Batch, dict]]  # after each round, with its record


def ours(laboratory: Laboratory, method: str, seed: int, rng: np.random.Generator) -> Guesses:
    plan = load_plan(laboratory.experiment, {"seed": seed, "search.method": method})
    search = search_of(plan.search, {"base": starting_values(plan)})
    for round_ in range(ROUNDS):
        generation = search.next_generation()
        measured = laboratory.measure(next(generation).batch, round_, rng)
        try:
            generation.send(Scores(measured))
        except StopIteration as end:
            yield search.best(), end.value


def library(laboratory: Laboratory, method: str, seed: int, rng: np.random.Generator) -> Guesses:
    from bayes_opt import BayesianOptimization, acquisition
    from sklearn.gaussian_process.kernels import Matern, WhiteKernel

    plan = load_plan(laboratory.experiment)
    base, setting = starting_values(plan), plan.space.setting
    modes = Modes(plan.search, base, 5)
    start = Batch.in_equal_slices(np.array([setting.duration]), base[None], setting.final)
    widths = 1.5 * modes.slope_sizes[: modes.count] ** 0.5
    bounds = {f"{k:02d}": (-width, width) for k, width in enumerate(widths)}
    choice = acquisition.ExpectedImprovement(xi=0)
    search = BayesianOptimization(None, bounds, choice, random_state=seed, verbose=0)
    search.set_gp_params(kernel=Matern(nu=2.5) + WhiteKernel(0.01), n_restarts_optimizer=0)
    for round_ in range(ROUNDS):
        for _ in range(SIZE):
            step = search.space.random_sample(random_state=search._random_state)
            if round_:
                step = choice.suggest(search._gp, search.space, n_random=2000, n_smart=0)
            measured = laboratory.measure(modes.moved(start, step[None]), round_, rng)
            violation, value = plan.objective.grade(measured).of(0)
            if np.isfinite(value):
                search.register(step, -value - 10 * violation)
        search._gp.fit(search.space.params, search.space.target)
        tried = search.space.params
        yield modes.moved(start, tried[[search._gp.predict(tried).argmax()]]), {}


def one_seed(laboratory: Laboratory, method: str, seed: int) -> tuple[float, float, float]:
    """The excess after 50 and 200 measurements, and how many errors the last round is from the
    prediction."""
    rng = np.random.default_rng(seed)
    guesses = [*(library if method == "library" else ours)(laboratory, method, seed, rng)]
    (best, record), miss = guesses[-1], np.nan
    if "predicted" in record:
        repeats = laboratory.measure(best[np.zeros(SIZE, int)], ROUNDS, rng)["work"]
        repeats = repeats[np.isfinite(repeats)]
        error = np.hypot(record["predicted_error"], repeats.std(ddof=1) / len(repeats) ** 0.5)
        miss = abs(repeats.mean() - record["predicted"]) / error
    return laboratory.excess(guesses[4][0], 4), laboratory.excess(best, ROUNDS - 1), miss


def with_faults(names: list[str], seeds: int) -> None:
    for name in names:
        for wild, has_region in ((0, False), (None, True), (0, True)):
            laboratory, removed = Faulty(LABORATORIES[name], wild, has_region), []
            plan = load_plan(laboratory.experiment)
            start = search_of(plan.search, {"base": starting_values(plan)}).best()
            for seed in range(seeds):
                *_, (best, _) = ours(laboratory, "surrogate", seed, np.random.default_rng(seed))
                left = laboratory.excess(best, ROUNDS - 1) / laboratory.excess(start, 0)
                removed.append(
                    f"{1 - left:4.0%}{'!' if laboratory.always_fails(best).any() else ' '}"
                )
            print(f"{name:14} wild {wild!s:4} region {has_region!s:5}", *removed, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*LABORATORIES])
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument("--methods", nargs="+", default=["surrogate", "adaptive", "library"])
    parser.add_argument("--faults", action="store_true")
    given = parser.parse_args()
    if given.faults:
        return with_faults(given.names, given.seeds)
    print(f"{'':25} {'after 50':>16} {'after 200':>16} {'worst':>8}  within 1 and 2 errors")
    for name in given.names:
        for method in given.methods:
            found = [one_seed(LABORATORIES[name], method, seed) for seed in range(given.seeds)]
            early, late, misses = np.transpose(found)
            cells = [f"{a.mean():.4f} ± {a.std() / len(a) ** 0.5:.4f}" for a in (early, late)]
            line = f"{name:14} {method:10} {cells[0]:>16} {cells[1]:>16} {late.max():8.4f}"
            if method == "surrogate":
                line += f"  {np.mean(misses < 1):.0%} and {np.mean(misses < 2):.0%}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
