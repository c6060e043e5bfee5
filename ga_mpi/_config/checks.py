"""Whether a config's sections fit each other and the model. Each raises ValueError if not."""

from collections.abc import Collection, Iterable

from ga_mpi._config.modes import Mode
from ga_mpi._config.objective import DURATION, Objective
from ga_mpi._config.schema import ProtocolSection, Sections
from ga_mpi._ground import suggest
from sims import Model
from sims._model import MOST_STEPS, VARIANCE

MOST_WEIGHTS, MOST_VALUES, MOST_NODE_VALUES = 2000, 5 * 10**7, 250_000


def _require_known(names: Iterable[str], known: Collection[str], problem: str) -> None:
    """`problem` has a place for the name."""
    if unknown := sorted(set(names) - set(known)):
        raise ValueError(f"{problem.format(unknown[0])}; {suggest(unknown[0], known)}")


def check_names(sections: Sections, model: Model) -> None:
    controls = sections.protocol.columns
    _require_known(controls, model.controls, "protocol.controls.{}: unknown control")
    if missing := sorted(model.controls - controls.keys()):
        fix = "add it, or hold it with {fixed: VALUE}"
        raise ValueError(f"protocol.controls.{missing[0]}: is missing; {fix}")
    _check_columns("protocol.controls", model.controls, ("t", "time", DURATION))
    _check_columns("observables", model.observables, ("t", "protocol", DURATION))


def _check_columns(key: str, names: tuple[str, ...], reserved: tuple[str, ...]) -> None:
    for name in names:
        if name in reserved:
            raise ValueError(f"{key}: the name {name} is reserved; use another")
        if not name.isidentifier():
            fix = "use a name of letters, digits and _"
            raise ValueError(f"{key}: {name} cannot head a column; {fix}")
    if len({name.lower() for name in names}) < len(names):
        raise ValueError(f"{key}: {', '.join(names)}: two differ only in letter case; rename one")


def check_sizes(sections: Sections, model: Model, mode: Mode) -> None:
    protocol, search = sections.protocol, sections.search
    longest = protocol.longest + (protocol.hold or 0) + (protocol.settle or 0)
    # A class that never sets dt may take no steps of it. If it does, `steps` refuses.
    takes_steps = model.dt != Model.model_fields["dt"].default or "dt" in sections.model
    if mode.noisy and mode.simulated and longest / model.dt > MOST_STEPS and takes_steps:
        fix = "shorten it or raise model.dt"
        raise ValueError(f"protocol.duration: takes more than {MOST_STEPS:.0e} steps; {fix}")
    for name, control in protocol.controls.items():
        fixed_ends = isinstance(control.final, float) and control.initial is not None
        needed = abs(float(control.final or 0) - (control.initial or 0)) if fixed_ends else 0
        if control.max_rate and needed > control.max_rate * protocol.longest * (1 + 1e-12):
            fix = f"use at least {needed / protocol.longest:g}"
            raise ValueError(f"protocol.controls.{name}.max_rate: cannot reach final; {fix}")
    if search.method != "plain" and search.population < (least := 4 * search.families):
        raise ValueError(f"search.population: use at least {least}, four for each family")
    if search.budget and search.method not in ("memetic", "strategy"):
        fix = "use search.generations, or remove search.method and search.refine"
        raise ValueError(f"search.budget: the method {search.method} keeps none; {fix}")
    if search.parents >= search.population:
        fix = "use fewer than search.population"
        raise ValueError(f"search.parents: leaves no room for mutants; {fix}")
    if any(protocol.declared.values()):
        return _check_patterns(sections, model)
    outputs = len(model.controls) * (1 + bool(sections.feedback) * len(model.measurements))
    weights = (sections.network.units + 2) * (outputs + 2)
    if weights > MOST_WEIGHTS or search.families * weights**2 > MOST_VALUES:
        fix = "use fewer units or families"
        raise ValueError(f"network.units: {weights} weights are too many; {fix}")
    if search.population * protocol.slices * max(outputs, sections.network.units) > MOST_VALUES:
        problem = f"a generation holds over {MOST_VALUES:.0e} values"
        raise ValueError(f"search.population: {problem}; use fewer mutants, slices or units")


def _check_patterns(sections: Sections, model: Model) -> None:
    """The other searches hold matrices of all the values."""
    if sections.search.method != "strategy" or sections.search.refine:
        fix = "remove search.method, search.refine and any feedback"
        raise ValueError(f"search.method: a control with a grid needs the method strategy; {fix}")
    if sections.feedback:
        raise ValueError("feedback: cannot steer a control with a grid yet; remove one of the two")
    if sections.protocol.slices * len(model.controls) > MOST_NODE_VALUES:
        problem = f"times the nodes is over {MOST_NODE_VALUES}"
        raise ValueError(f"protocol.slices: {problem}; use fewer slices or a coarser grid")


def check_ends(protocol: ProtocolSection) -> None:
    """A cycle has none, and any other protocol has both."""
    for name, control in protocol.controls.items():
        for key in ("initial", "final"):
            given = getattr(control, key) is not None
            fixed = control.bounds[0] == control.bounds[1]
            if protocol.periodic and given and not fixed:
                raise ValueError(f"protocol.controls.{name}.{key}: a cycle has none; remove it")
            if not protocol.periodic and not given and not control.constant:
                raise ValueError(f"protocol.controls.{name}.{key}: is missing; add it")
    if protocol.periodic and protocol.hold:
        raise ValueError("protocol.hold: a cycle has no final controls to hold; remove it")
    if protocol.settle and not protocol.periodic:
        raise ValueError("protocol.settle: is only for a cycle; remove it, or set model.settle")


def check_goal(objective: Objective, model: Model, mode: Mode, periodic: bool) -> None:
    has_variances = mode.noisy or mode.on_grid
    if not has_variances and any(name.startswith(VARIANCE) for name in objective.all_names):
        raise ValueError("objective: a variance needs trajectories; use model.method: langevin")
    if periodic and (distances := sorted(objective.all_names & set(model.distances))):
        raise ValueError(f"objective: a cycle has no final state for {distances[0]}; remove it")


def check_feedback(sections: Sections, model: Model, mode: Mode) -> None:
    if not (feedback := sections.feedback):
        return
    if not model.measurements or not mode.noisy:
        raise ValueError("feedback: needs a model with measurements and model.method: langevin")
    if feedback.times > sections.protocol.slices:
        fix = f"set protocol.slices to {feedback.times} or more"
        raise ValueError(f"feedback.times: needs a slice for each; {fix}")
    if any(control.max_rate for control in sections.protocol.controls.values()):
        raise ValueError("feedback: cannot be combined with max_rate; remove one of them")
    if feedback.policy and sections.search.method != "memetic":
        fix = "remove search.method and search.refine"
        raise ValueError(f"feedback.policy: only the default search trains a network; {fix}")
    if isinstance(feedback.noise, dict):
        _require_known(feedback.noise, model.measurements, "feedback.noise.{}: unknown measurement")
