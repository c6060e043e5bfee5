"""Whether a config's sections fit each other and the model. Each raises ValueError if not."""

from ga_mpi._config.objective import DURATION, Objective
from ga_mpi._config.schema import Sections
from ga_mpi._ground.errors import suggest
from sims import Model

MOST_STEPS, MOST_WEIGHTS, MOST_VALUES = 10**8, 2000, 5 * 10**7
_RESERVED = ("t", "time", "protocol", DURATION)


def check_names(sections: Sections, model: Model, objective: Objective) -> None:
    controls = sections.protocol.controls
    for name in sorted(controls.keys() - model.controls):
        raise ValueError(
            f"protocol.controls.{name}: unknown control; {suggest(name, model.controls)}"
        )
    for name in sorted(model.controls - controls.keys()):
        raise ValueError(
            f"protocol.controls.{name}: is missing; add it, or hold it with {{fixed: VALUE}}"
        )
    known = [*model.observables, *model.distances, DURATION]
    for key, names in (("minimize", objective.weights), ("subject_to", objective.limits)):
        for name in sorted(names.keys() - known):
            raise ValueError(f"objective.{key}: unknown observable {name}; {suggest(name, known)}")
    if not objective.weights or objective.names == [DURATION]:
        raise ValueError(
            "objective: names no observable; minimize one, or limit one under subject_to"
        )
    for columns in (model.controls, model.observables):
        for name in columns:
            if not name.isidentifier() or name.lower() in _RESERVED:
                raise ValueError(
                    f"{name}: cannot head a column; use another name of letters, digits and _"
                )
        if len({name.lower() for name in columns}) < len(columns):
            raise ValueError(f"{', '.join(columns)}: names differ only in letter case; rename one")


def check_sizes(sections: Sections, model: Model) -> None:
    protocol, search = sections.protocol, sections.search
    if model.method != "exact" and protocol.duration / model.dt > MOST_STEPS:
        fix = "shorten it or raise model.dt"
        raise ValueError(f"protocol.duration: takes more than {MOST_STEPS:.0e} steps; {fix}")
    for name, control in protocol.controls.items():
        needed = 0 if control.final == "free" else abs(control.final - control.initial)
        if control.max_rate and needed > control.max_rate * protocol.duration * (1 + 1e-12):
            fix = f"use at least {needed / protocol.duration:g}"
            raise ValueError(f"protocol.controls.{name}.max_rate: cannot reach final; {fix}")
    if search.method == "adaptive" and search.population < 4 * search.families:
        raise ValueError(
            f"search.population: use at least {4 * search.families}, four for each family"
        )
    if search.parents >= search.population:
        raise ValueError(
            "search.parents: leaves no room for mutants; use fewer than search.population"
        )
    outputs = len(model.controls) * (1 + bool(sections.feedback) * len(model.measurements))
    weights = (sections.network.units + 2) * (outputs + 2)
    if weights > MOST_WEIGHTS or search.families * weights**2 > MOST_VALUES:
        raise ValueError(
            f"network.units: {weights} weights are too many; use fewer units or families"
        )
    if search.population * protocol.slices * max(outputs, sections.network.units) > MOST_VALUES:
        fix = "use fewer mutants, slices or units"
        raise ValueError(
            f"search.population: a generation holds over {MOST_VALUES:.0e} values; {fix}"
        )


def check_feedback(sections: Sections, model: Model) -> None:
    feedback, known = sections.feedback, model.measurements
    if not feedback:
        return
    if not known or model.method == "exact":
        raise ValueError("feedback: needs a model with measurements and model.method: langevin")
    if feedback.times > sections.protocol.slices:
        fix = f"set protocol.slices to {feedback.times} or more"
        raise ValueError(f"feedback.times: needs a slice for each; {fix}")
    if any(control.max_rate for control in sections.protocol.controls.values()):
        raise ValueError("feedback: cannot be combined with max_rate; remove one of them")
    for name in feedback.noise.keys() - known if isinstance(feedback.noise, dict) else ():
        raise ValueError(f"feedback.noise.{name}: unknown measurement; {suggest(name, known)}")
