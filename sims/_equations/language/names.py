"""The names that a config declares, and those that it may not."""

from sims._equations.language import crowd
from sims._equations.language.space import axes_of
from sims._equations.language.spec import PAIR_ENERGY, Spec
from sims._expressions import FUNCTIONS
from sims._model import Controls

DRAWS = {"normal": 0, "uniform": 2}
_CALLS = {*FUNCTIONS, *DRAWS, "ln", "log10", "log2", "integral", "at", "name", "number"}
# The sections whose names have a value for each particle.
OF_A_PARTICLE = "coordinates", "processes", "directions", "species", "neighbours"


def totals_of(spec: Spec) -> tuple[str, ...]:
    """The observables that every model of its kind has."""
    totals = ["work", "heat"]
    totals += ["work_per_particle"] if spec.is_crowd else []
    totals += [PAIR_ENERGY] if spec.pair else []
    return tuple(totals)


def components(direction: str) -> tuple[str, ...]:
    return tuple(f"{direction}_{axis}" for axis in "xyz")


def entries_of(spec: Spec) -> list[str]:
    """Those of its species. Each must have them all."""
    species = {name: each.model_extra or {} for name, each in (spec.species or {}).items()}
    entries = sorted({entry for own in species.values() for entry in own})
    for name, own in species.items():
        if missing := [entry for entry in entries if entry not in own]:
            fix = "give every species a value for it"
            raise ValueError(f"model.species.{name}.{missing[0]}: is missing; {fix}")
    return entries


def _require_no_clash(spec: Spec, declared: dict[str, str]) -> None:
    """A declared name wins over a word of crowds, so that released configs keep their meaning.
    With a key that is as new as those words, either could be meant."""
    if not (spec.space or spec.species or spec.neighbours or spec.directions):
        return
    words = {*crowd.CALLS, *crowd.pair_words(axes_of(spec))} if spec.is_crowd else set()
    for name, section in declared.items():
        has_suffix = spec.is_crowd and name.endswith(("_i", "_j")) and name[:-2] in declared
        if (name in {*words, "nearest"} or has_suffix) and section != "model.pair":
            raise ValueError(f"{section}.{name}: {name} is a word of crowds; use another name")


def declared_names(spec: Spec, controls: Controls) -> dict[str, str]:
    """Each name with the key that declares it."""
    velocities = [f"{name}_dot" for name, each in spec.coordinates.items() if each.mass is not None]
    declared: dict[str, str] = {}
    for section, names in {
        "model.pair": ["r"] if spec.pair else [],
        "protocol.controls": controls,
        "model.parameters": spec.parameters,
        "model.definitions": spec.definitions,
        "model.tables": spec.tables or (),
        "model.coordinates": [*spec.coordinates, *velocities],
        "model.processes": spec.processes,
        "model.directions": [each for name in spec.directions or () for each in components(name)],
        "model.species": [*(spec.species or ()), *entries_of(spec)],
        "model.neighbours": spec.neighbours or (),
    }.items():
        for name in names:
            if not name.isidentifier():
                raise ValueError(f"{section}.{name}: is no name; use letters, digits and _")
            is_function = section == "model.tables" or controls.get(name)
            if name in totals_of(spec) or (is_function and name in _CALLS):
                raise ValueError(f"{section}.{name}: the name {name} is reserved; use another")
            if name in declared:
                raise ValueError(f"{section}.{name}: is also in {declared[name]}; rename one")
            declared[name] = section
    _require_no_clash(spec, declared)
    return declared
