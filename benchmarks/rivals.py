"""Trajectories and time to come within 0.5% of the best known, beside `plain` and the cma package.

All three use the same scorer on one core. The problem is one particle's engine, so that each one's
protocol can be scored exactly as it goes; that takes no part in the search or its time.
"""

import contextlib
import tempfile
import time
from pathlib import Path

import cma
import numpy as np

from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scorer
from ga_mpi._search import Evolution, search_of
from ga_mpi._store import claim, starting_values
from ga_mpi._workflows.stages import STAGES
from ga_mpi._workflows.work import Work

BEST, BUDGET, SEEDS = -10.900, 3e7, 3
NOISY = {"model.method": "langevin", "model.dt": 0.005}


class OverError(Exception):
    pass


class Watch:
    def __init__(self, plan) -> None:
        self.scorer = Scorer(Team(), plan)
        self.exact = Scorer(Team(), load_plan("abp_engine"))
        self.seconds, self.since, self.gap = 0.0, time.perf_counter(), np.inf

    def look(self, best: Batch) -> None:
        self.seconds += time.perf_counter() - self.since
        self.gap = 1 - self.exact.answer(Score(best, Purpose.SEARCH)).means["work"][0] / BEST
        if self.gap < 0.005 or self.scorer.spent > BUDGET:
            raise OverError
        self.since = time.perf_counter()


def ours(plan, watch: Watch) -> None:
    with tempfile.TemporaryDirectory() as out, claim(plan, Path(out)) as (writer, state):
        work = Work(plan, watch.scorer, writer, search_of(plan.search, state), "", bar=False)

        def look(*_) -> None:
            watch.look(work.search.best())

        writer.add = writer.checkpoint = look
        for stage in STAGES[:-1]:
            stage(work)


def with_cma(plan, watch: Watch) -> None:
    """On the same network, with the same population and trajectories."""
    plan = plan.changed({"search.method": "adaptive"})
    network = Evolution(plan.search, {"base": starting_values(plan)})
    options = {"popsize": 50, "seed": plan.seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(network.network.size), 0.3, options)
    while True:
        genomes = strategy.ask()
        batch = network.protocols(np.array(genomes))
        request = Score(batch, Purpose.SEARCH, strategy.countiter, plan.search.most)
        scores = watch.scorer.answer(request)
        strategy.tell(genomes, scores.means["work"].tolist())
        watch.look(network.protocols(strategy.mean[None]))


if __name__ == "__main__":
    plain = {"search.method": "plain", "search.generations": 10**6, "search.patience": 0}
    for name, search, changes in (
        ("default", ours, {}),
        ("plain", ours, plain),
        ("cma", with_cma, {}),
    ):
        for seed in range(SEEDS):
            plan = load_plan("abp_engine", NOISY | changes | {"seed": seed})
            watch = Watch(plan)
            with contextlib.suppress(OverError):
                search(plan, watch)
            spent = f"{watch.scorer.spent:.2g} trajectories, {watch.seconds:.1f} s"
            print(f"{name}, seed {seed}: {watch.gap:.2%} short after {spent}", flush=True)
