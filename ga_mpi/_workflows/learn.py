"""One run, from its first generation to its result."""

from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config.objective import ranking
from ga_mpi._config.plan import Config
from ga_mpi._ground.errors import RunError, StoppedError
from ga_mpi._ground.progress import counted, format_grade, progress, say
from ga_mpi._ground.team import Team
from ga_mpi._protocol.protocols import Batch
from ga_mpi._scoring.scorer import Scorer
from ga_mpi._scoring.simulate import Purpose
from ga_mpi._search.evolution import Evolution
from ga_mpi._store.folder import Run
from ga_mpi._store.identity import claim, newest_state, write_protocol, write_result
from ga_mpi._store.records import Arrays, Recorder, refinement_files
from ga_mpi._workflows.estimate import forecast, measure_cost


def one_generation(evolution: Evolution, scorer: Scorer, recorder: Recorder) -> Arrays:
    brood = evolution.ask()
    protocols = evolution.protocols(brood.genomes)
    scores = scorer.score(protocols, Purpose.SEARCH, evolution.generation)
    record = evolution.tell(brood, protocols, scores)
    recorder.add(record, evolution.state)
    return record


def _stage(name: str, grades: np.ndarray, **extent: int) -> dict[str, Any]:
    violation, value = (
        float(x) if np.isfinite(x) else None for x in grades[np.append(ranking(grades), 0)[0]]
    )
    return {"stage": name, "objective": value, "violation": violation, **extent}


def _refined(
    evolution: Evolution,
    scorer: Scorer,
    recorder: Recorder,
    folder: Path,
    finalists: Batch,
    grades: np.ndarray,
) -> Arrays:
    from ga_mpi._search.refine import first_state, refine  # SciPy's optimisers are slow to import

    stored = newest_state(refinement_files(folder, evolution.generation))
    state = stored or first_state(finalists, grades)
    for state in refine(evolution.config, scorer, state):  # noqa: B020
        recorder.add_refinement(evolution.generation, state)
    return state


def _finish(
    evolution: Evolution, scorer: Scorer, recorder: Recorder, folder: Path, name: str
) -> None:
    """Choose among the finalists, refine if that is possible, and score the winner afresh."""
    config, finalists = evolution.config, evolution.finalists()
    trajectories = config._sections.evaluation.trajectories

    def playoff(batch: Batch) -> np.ndarray:
        return config._objective.grade(
            scorer.score(batch, Purpose.PLAYOFF, 0, -(-trajectories // 4)).means
        )

    grades = playoff(finalists)
    if not len(ranking(grades)):
        raise RunError(
            "no final protocol has a finite score; check the model and try a smaller model.dt"
        )
    stages = [
        _stage("start", playoff(evolution.protocols(np.zeros((1, evolution.network.size))))),
        _stage("evolution", grades, generations=evolution.generation),
    ]
    if config._sections.search.refine:
        say(f"{name}: refining the best protocols")
        state = _refined(evolution, scorer, recorder, folder, finalists, grades)
        finalists, grades = (
            Batch.in_equal_slices(state["durations"], state["values"], finalists.final),
            state["grades"],
        )
        stages.append(_stage("refinement", grades, rounds=int(state["rounds"])))
    protocol = finalists.protocol(
        ranking(grades)[0], config.model.controls, config.model.measurements
    )
    say(f"{name}: scoring the learned protocol")
    report = scorer.report(protocol, Purpose.FINAL, trajectories)
    write_result(evolution, folder, protocol, report | {"stages": stages})


def _evolve(evolution: Evolution, scorer: Scorer, recorder: Recorder, name: str, bar: bool) -> None:
    config = evolution.config
    with (
        recorder,
        progress(name, evolution.generation, config._sections.search.generations, bar) as show,
    ):
        while not evolution.done:
            record = one_generation(evolution, scorer, recorder)
            grade = (float(record[key][record["incumbent"]]) for key in ("violation", "objective"))
            show(evolution.generation, format_grade(config._objective.label, *grade))


def _keep_best_so_far(evolution: Evolution, folder: Path) -> None:
    model = evolution.config.model
    if evolution.config._sections.feedback:  # the records hold no gains
        protocol = evolution.finalists().protocol(0, model.controls, model.measurements)
    else:
        protocol = Run(folder).protocol
    write_protocol(evolution.config, folder, protocol)


def learn_one(team: Team, config: Config, folder: Path, alone: bool = True) -> None:
    """On the team's rank 0. `alone` is false for one of a sweep's runs, which say less."""
    name = str(folder) if alone else folder.name
    scorer = Scorer(team, config)
    with claim(config, folder) as (lock, evolution):
        if evolution.done and Run(folder).result:
            say(f"{name}: already finished" + (", having converged" if evolution.converged else ""))
            return
        begins = f"continuing from generation {evolution.generation}"
        say(
            f"{name}: {begins if evolution.generation else 'starting'} "
            f"on {counted(team.size, 'rank')}"
        )
        if alone:
            say(f"Expect {forecast(config, measure_cost(config), team.cores)}")
        recorder = Recorder(folder, lock, config)
        try:
            _evolve(evolution, scorer, recorder, name, bar=alone)
            _finish(evolution, scorer, recorder, folder, name)
        except StoppedError as stop:
            if evolution.generation and not Run(folder).result:
                _keep_best_so_far(evolution, folder)
            where = f"{name}: {stop} after generation {evolution.generation}"
            raise StoppedError(f"{where}; repeat the command to continue") from None
