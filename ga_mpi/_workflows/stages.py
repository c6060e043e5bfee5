"""The stages of a run. Each takes the work as the one before has left it."""

from functools import partial

import numpy as np

from ga_mpi import _search
from ga_mpi._config import Grades
from ga_mpi._ground import RunError, format_grade, progress, say
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Scorer
from ga_mpi._search import Evolution
from ga_mpi._store import Run, Writer
from ga_mpi._workflows.evaluation import evaluate
from ga_mpi._workflows.work import Work
from sims import State

_MOST_ROUNDS = 60


def one_generation(evolution: Evolution, scorer: Scorer, writer: Writer) -> State:
    brood = evolution.ask()
    protocols = evolution.protocols(brood.genomes)
    outcome = evolution.score(brood, protocols, scorer)
    record = evolution.tell(brood, protocols, outcome)
    writer.add(record, evolution.state)
    return record


def evolve(work: Work) -> None:
    evolution, label = work.evolution, work.plan.objective.label
    evolution.gauge(work.scorer)
    most = evolution.settings.generations
    with progress(work.name, "generation", evolution.generation, most, work.bar) as show:
        while not evolution.done:
            record = one_generation(evolution, work.scorer, work.writer)
            grade = Grades(record["violation"], record["objective"]).of(int(record["incumbent"]))
            show(evolution.generation, format_grade(label, *grade))
    work.writer.flush()


def choose(work: Work) -> None:
    """Score the finalists and the start on new noise."""
    evolution = work.evolution
    genomes = {"finalists": evolution.finalists(), "start": np.zeros((1, evolution.network.size))}

    def play(_: State) -> State:
        state = {name: work.playoff(evolution.protocols(each)) for name, each in genomes.items()}
        return {name: np.array(each) for name, each in (state | {"step": 1, "done": True}).items()}

    state = work.carry_on("playoff", dict, play)
    start, work.finalists = Grades(*state["start"]), Grades(*state["finalists"])
    work.genomes = genomes["finalists"]
    if not len(work.finalists.ranking):
        fix = "check the model and try a smaller model.dt"
        raise RunError(f"no final protocol has a finite score; {fix}")
    # A race's families may all have drifted from a start that was already good.
    if evolution.races and start.of(0) < work.finalists.of(work.finalists.best):
        work.genomes = np.vstack([*genomes.values()])
        work.finalists = Grades(*np.hstack([state[name] for name in genomes]))
    work.best = evolution.protocols(work.genomes)[work.finalists.ranking[:1]]
    work.note("start", start)
    work.note("evolution", work.finalists, generations=evolution.generation)


def _polish(work: Work) -> None:
    finalists = work.evolution.protocols(work.genomes)
    first = partial(_search.first_refinement, finalists, work.finalists)

    def keep_best(state: State) -> State:
        refined = Batch.in_equal_slices(state["durations"], state["values"], finalists.final)
        work.best = refined[Grades(*state["grades"].T).ranking[:1]]
        return state

    def step(state: State) -> State:
        return keep_best(_search.refine_once(work.plan.search, work.scorer, state))

    state = keep_best(work.carry_on("refinement", first, step))
    work.note("refinement", Grades(*state["grades"].T), rounds=int(state["rounds"]))


def _climb(work: Work) -> None:
    search, evolution, network = work.plan.search, work.evolution, work.evolution.network
    tables, durations = network.tables(work.genomes[work.finalists.ranking])
    land = _search.Landscape(search, work.scorer, network.span, tables.shape[3], evolution.decode)
    effort = search.fewest if search.slopes else evolution.effort
    # A round for every ten mutants so far, so that a small trial stays small.
    most = min(-(-evolution.generation * search.settings.population // 10), _MOST_ROUNDS)
    first = partial(_search.first_climb, land, land.points(tables, durations), effort, most)
    evolved, before = work.best, work.finalists.of(work.finalists.best)

    def step(state: State) -> State:
        state = _search.climb_once(land, state)
        work.best = best = _search.leader(land, state)
        if len(verdicts := state["verdicts"]):
            value = verdicts[-1, state["live"][0], 0]
            show(len(verdicts), format_grade(search.objective.label, 0, value))
        return state | {"best_protocol": best.values, "best_duration": best.times[:, -1]}

    with progress(work.name, "round", 0, most, work.bar) as show:
        state = work.carry_on("refinement", first, step)
    work.best, work.starts = _search.leader(land, state), _search.ends_of_starts(state)
    rounds, grades = int(state["rounds"]), work.playoff(work.best)
    after = grades.of(0)
    if after.violation >= before.violation and after.value > before.value:
        work.best, grades = evolved, work.finalists  # losses within the noise have added up
    work.note("refinement", grades, rounds=rounds, converged=rounds < most)


def refine(work: Work) -> None:
    if work.plan.search.settings.refine:
        say(f"{work.name}: refining the best protocols")
        (_climb if work.plan.search.noisy else _polish)(work)


def recall(work: Work) -> None:
    """Stands for the stages before the evaluation, where only that has to be done again."""
    run = Run(work.writer.folder)
    result = run.result or {}
    work.reached, work.starts = result["stages"], result["starts"]
    work.best = Batch.of(run.protocol, work.plan.space.setting)


STAGES = (evolve, choose, refine, evaluate)
