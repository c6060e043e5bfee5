"""From a config's section to the class of its model."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from sims._equations.base import Form
from sims._equations.crowd.model import Crowd
from sims._equations.language.reader import Reader, totals_of
from sims._equations.language.spec import Equations, Spec
from sims._equations.master.model import MasterEquation, has_master_equation
from sims._equations.moments.model import Exact, is_solvable
from sims._equations.particle.model import Sampled
from sims._equations.symbolic.system import System, cached
from sims._expressions import names_in
from sims._model import Model

_classes: dict[str, type[Model]] = {}


class _Unread(Sampled):
    """Validating a section against this gives the message for its mistake."""


def system_of(equations: Equations) -> System:
    def derived() -> dict[str, Any]:
        from sims._equations.symbolic.derive import derive

        return derive(equations)

    return System(**cached(derived, equations))


def equations_model(
    section: Mapping[str, Any], controls: tuple[str, ...], exact: bool
) -> type[Model]:
    """Exact if that is wanted and possible. Raises ValueError for a mistake in an expression."""
    try:
        spec: Spec = _Unread.model_validate(section)
    except ValidationError:
        return _Unread
    controls = tuple(sorted(controls))  # so that their order in the config changes nothing
    reader = Reader(spec, controls)
    equations = reader.equations()
    starts = reader.starts()
    system = system_of(equations)
    solvable = (
        not spec.pair and is_solvable(equations, system) and (bool(spec.settle_for) or not starts)
    )
    gridded = has_master_equation(equations) and (not solvable or bool(spec.resolution))
    if section.get("method") == "exact" and not solvable and not gridded:
        linear = "linear equations, a steady start and observables at most quadratic"
        needs = f"one particle with {linear}; or else one overdamped coordinate and flips"
        raise ValueError(f"model.method: exact needs {needs}; use langevin")
    base: type[Model] = Crowd if spec.pair else Sampled
    distances: tuple[str, ...] = ()
    if exact and gridded:
        base, distances = MasterEquation, ("relative_entropy", "total_variation")
    elif exact and solvable:
        base, distances = Exact, ("relative_entropy",)
    observables = [*totals_of(spec), *equations.observables]
    if names_in(equations.potential) & equations.processes.keys():
        observables.append("process_work")
    members = {
        "form": Form(equations, system, starts, spec.axes, reader.looked_up),
        "controls": controls,
        "observables": tuple(dict.fromkeys(observables)),
        "distances": tuple(name for name in distances if name not in observables),
        "measurements": () if distances else tuple(equations.measurements),
        "__module__": __name__,
    }
    key = repr([base, members])
    if key not in _classes:
        _classes[key] = type("Equations", (base,), members)
    return _classes[key]
