"""From a config's section to the class of its model."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from sims._equations.base import Form
from sims._equations.crowd.model import CrowdFromConfig
from sims._equations.language.names import totals_of
from sims._equations.language.reader import Reader
from sims._equations.language.space import doubt_on_space
from sims._equations.language.spec import Spec, plain_names
from sims._equations.master.model import MasterEquation, has_master_equation
from sims._equations.moments.model import Exact, is_solvable
from sims._equations.particle.model import Particle
from sims._equations.symbolic.system import System, cached
from sims._model import Controls, Model

_classes: dict[str, type[Model]] = {}


class _Unread(Particle):
    """Validating a section against this gives the message for its mistake."""


def spec_of(section: Mapping[str, Any]) -> Spec:
    return _Unread.model_validate(section)


def form_of(spec: Spec, controls: Controls) -> Form:
    """Raises ValueError for a mistake in an expression."""
    reader = Reader(spec, controls)
    equations = reader.equations()

    def derived() -> dict[str, Any]:
        from sims._equations.symbolic.derive import derive

        return derive(equations)

    system = System(**cached(derived, equations))
    words = reader.words
    return Form(
        equations, system, reader.starts(), words.axes, words.looked_up, doubt_on_space(spec)
    )


def equations_model(section: Mapping[str, Any], controls: Controls, exact: bool) -> type[Model]:
    """Exact if that is wanted and possible. Raises ValueError for a mistake in an expression."""
    try:
        spec = spec_of(section)
    except ValidationError:
        return _Unread
    form = form_of(spec, controls)
    equations, system = form.equations, form.system
    starts_steady = bool(spec.settle_for) or not form.starts
    solvable = not spec.is_crowd and is_solvable(equations, system) and starts_steady
    gridded = has_master_equation(equations) and (not solvable or bool(spec.resolution))
    if section.get("method") == "exact" and not solvable and not gridded:
        linear = "linear equations, a steady start and observables at most quadratic"
        needs = f"one particle with {linear}; or else one overdamped coordinate and flips"
        raise ValueError(f"model.method: exact needs {needs}; use langevin")
    base: type[Model] = CrowdFromConfig if spec.is_crowd else Particle
    distances: tuple[str, ...] = ()
    if exact and gridded:
        base, distances = MasterEquation, ("relative_entropy", "total_variation")
    elif exact and solvable:
        base, distances = Exact, ("relative_entropy",)
    observables = [*totals_of(spec), *equations.observables]
    if plain_names(equations.potential, *equations.pair.values()) & equations.processes.keys():
        observables.append("process_work")
    members: dict[str, Any] = {
        "form": form,
        "controls": equations.columns,
        "observables": tuple(dict.fromkeys(observables)),
        "distances": tuple(name for name in distances if name not in observables),
        "measurements": () if distances else tuple(equations.measurements),
        "__module__": __name__,
    }
    if equations.patterns and not spec.is_crowd:  # a call's table holds every node of each protocol
        members["batch"] = 2
    key = repr([base, members])
    if key not in _classes:
        _classes[key] = type("Equations", (base,), members)
    return _classes[key]
