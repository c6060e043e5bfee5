"""The built-in models by name. Each is imported, with its kernels, only when it is asked for."""

from collections.abc import Mapping
from typing import Any

from sims._model import Controls, Model

KINDS = ("abp", "aoup", "equations", "ising")


def builtin_model(kind: str, parameters: Mapping[str, Any], controls: Controls) -> type[Model]:
    """The class for a config's `model` section: exact where possible, unless it asks to sample."""
    sampled = "trajectories" in parameters
    exact = parameters.get("method", "langevin" if sampled else "exact") == "exact"
    if kind == "equations":
        from sims._equations import equations_model

        return equations_model(parameters, controls, exact)
    if kind == "ising":
        from sims._ising import Ising

        return Ising
    if kind == "aoup":
        from sims._aoup.models import AoupExact, AoupLangevin

        return AoupExact if exact else AoupLangevin
    if str(parameters.get("particles", 1)) not in ("1", "1.0"):
        from sims._abp.crowd import AbpCrowd

        return AbpCrowd
    from sims._abp.single import SingleExact, SingleLangevin

    return SingleExact if exact else SingleLangevin


def keys_of(kind: str) -> type[Model]:
    """A class with the keys of all the models of this kind."""
    if kind == "equations":
        from sims._equations.language.spec import Spec

        return Spec
    return builtin_model(kind, {"method": "langevin"}, {})
