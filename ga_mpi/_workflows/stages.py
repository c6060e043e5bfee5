"""The stages of a run. Each takes the work as the one before has left it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ga_mpi._config import MOST_GENERATIONS, PATIENCE
from ga_mpi._ground import Record, RunError, format_grade, progress, say
from ga_mpi._protocol import Batch
from ga_mpi._search import Evolution, Memetic, Search, Strategy, memetic_search
from ga_mpi._store import Run, earlier_refinement
from ga_mpi._workflows.evaluation import evaluate
from ga_mpi._workflows.work import Judged, Work

_MUTANTS_FOR_A_GENERATION = 10  # of an evolution, for each of its refinement: a trial stays small
_MOST_FINALISTS = 4  # that a noisy refinement begins with


def run_generations(work: Work, search: Search, keep: Callable[[Record], None]) -> None:
    """The one loop of every search."""
    label, most = work.plan.objective.label, search.most_generations
    if not search.generation:
        work.answered(search.prepare())
    with progress(work.name, search.generation, most, work.bar) as show:
        while not search.done:
            record = work.answered(search.next_generation())
            keep(record)
            best = int(record["incumbent"])
            grade = (record[name][best] for name in ("violation", "objective", "objective_error"))
            show(search.generation, format_grade(label, *grade))


def learn_without_feedback(work: Work) -> None:
    """A network learns slowly, and can get stuck behind a fixed protocol. So the best of those is
    found first. It will challenge the network, and it sets the scale of the network's gains."""
    plan, search = work.plan.open_loop, work.search
    if not (plan and isinstance(search, Memetic)) or search.generation:
        return
    say(f"{work.name}: searching without feedback first")
    state = work.writer.resume("open_loop", 0) or {"base": search.population.base}
    open_loop = memetic_search(plan, state)

    def keep(_: Record) -> None:
        work.best = open_loop.best()
        work.writer.checkpoint("open_loop", 0, open_loop.generation, open_loop.state)

    run_generations(work, open_loop, keep)
    work.writer.flush()
    best = open_loop.best()
    search.population.open_loop = np.append(best.values[0], best.times[0, -1])
    _, value = open_loop.population.best_grade
    if np.isfinite(value):
        search.population.first_value = value


def evolve(work: Work) -> None:
    def keep(record: Record) -> None:
        work.best = work.search.best()  # a generation that is cut short must not change it
        work.writer.add(record, work.search.state)

    work.best = work.search.best() if work.search.generation else None
    run_generations(work, work.search, keep)
    work.writer.flush()


def choose(work: Work) -> None:
    """Score the finalists and the start on new noise."""
    search = work.search
    finalists = search.finalists()
    start = search.starting_protocol()
    work.starts = search.starts()
    if not (state := work.writer.resume("playoff", search.generation)):
        state = {
            "finalists": np.array(work.playoff(finalists)),
            "start": np.array(work.playoff(start)),
        }
        work.writer.checkpoint("playoff", search.generation, 1, state)
    judged, of_start = Judged(*state["finalists"]), Judged(*state["start"])
    grades = judged.grades
    if not len(grades.ranking):
        raise RunError(
            "no final protocol has a finite score; check the model and try a smaller model.dt"
        )
    work.best = finalists[grades.ranking[:1]]
    work.ranking = grades.ranking
    # The search may have drifted from a start that was already good.
    may_drift = search.settings.method in ("memetic", "racing", "strategy")
    if may_drift and of_start.grades.of(0) < grades.of(grades.best):
        work.best, judged = start, of_start
        work.ranking = np.append(-1, work.ranking)
    work.note("start", of_start)
    work.note("evolution", judged, generations=search.generation)


def _refinement_of(work: Work, evolution: Evolution | Strategy) -> Memetic:
    """It goes on from its checkpoint, or else begins with the best of any refinement before."""
    plan, generations = work.plan.search, evolution.generation
    mutants = generations * plan.settings.population
    most = (
        min(-(-mutants // _MUTANTS_FOR_A_GENERATION), MOST_GENERATIONS)
        if plan.noisy
        else MOST_GENERATIONS
    )
    families = min(
        len(work.ranking) + 1, _MOST_FINALISTS if plan.noisy else 8, plan.settings.population // 2
    )
    settings = plan.settings.model_copy(
        update={"generations": most, "patience": PATIENCE, "families": families}
    )
    plan = replace(plan, settings=settings)
    if isinstance(evolution, Strategy):  # its one finalist, for as long as the budget lasts
        settings = settings.model_copy(update={"generations": MOST_GENERATIONS, "families": 1})
        plan = replace(work.plan.search, settings=settings)
    if state := work.writer.resume("memetic", generations):
        return memetic_search(plan, state)
    search = memetic_search(plan, evolution.state)
    if isinstance(evolution, Strategy):
        best = evolution.best()
        points = search.encoding.point_of(best.values[0], best.times[0, -1])[None]
    else:
        genomes = np.vstack([evolution.final_genomes(), np.zeros(evolution.network.size)])
        points = search.encoding.points(*evolution.network.tables(genomes[work.ranking]))
    if earlier := earlier_refinement(work.writer.folder):
        points = np.vstack([search.best_point_in(earlier), points])
    search.adopt(points)
    return search


def refine(work: Work) -> None:
    """Hand an evolution's finalists to the memetic search."""
    evolution, evolved = work.search, work.best
    if not (isinstance(evolution, Evolution | Strategy) and evolution.settings.refine and evolved):
        return
    say(f"{work.name}: refining the best protocols")
    search = _refinement_of(work, evolution)

    def keep(_: Record) -> None:
        work.best = search.best()
        work.writer.checkpoint("memetic", evolution.generation, search.generation, search.state)

    work.best = search.best()
    run_generations(work, search, keep)
    work.starts = search.starts()
    after = work.playoff(search.best())
    before = work.playoff(evolved)
    is_worse = after.violation >= before.violation and after.value > before.value
    # Losses within the noise may have added up. A strategy's protocol is also the simpler one.
    if is_worse or (
        isinstance(evolution, Strategy) and not work.surely_beats(search.best(), evolved)
    ):
        work.best, after = evolved, before
    work.note("refinement", after, rounds=search.generation, converged=search.converged)


def recall(work: Work) -> None:
    """Stands for the stages before the evaluation, where only that has to be done again."""
    run = Run(work.writer.folder)
    result = run.result or {}
    work.reached, work.starts = result["stages"], result["starts"]
    work.best = Batch.of(run.protocol, work.plan.space.setting)


STAGES = (learn_without_feedback, evolve, choose, refine, evaluate)
