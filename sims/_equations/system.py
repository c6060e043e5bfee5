"""What has been derived from some equations. It is cached by their content."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sims._equations.spec import Equations
from sims._expressions import Tree
from sims._kernels import crowd, digest, functions, keep, kernel, lanes, noise, paths, recall

TILE, CHUNK = 8, 16  # rows that move together, and steps whose noise is drawn together
_CODE = digest([path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))])


@dataclass(frozen=True)
class System:
    potential: Tree
    energy: Tree
    drift: dict[str, Tree]
    noise: dict[str, Tree]
    flip_rate: dict[str, Tree]
    gradient: dict[str, Tree]  # of the potential
    stiffness: dict[str, Tree]  # the rate at which a variable relaxes or oscillates
    bending: dict[str, Tree]  # how fast the noise changes its mean drift
    rates: dict[str, Tree]  # the mean rate of change of each running total
    text: list[str]

    @property
    def variables(self) -> list[str]:
        return [*self.drift, *self.flip_rate]

    @property
    def trees(self) -> list[Tree]:
        """Those of the motion."""
        return [
            self.potential,
            *self.drift.values(),
            *self.noise.values(),
            *self.flip_rate.values(),
        ]


@dataclass(frozen=True)
class Code:
    """A generated kernel."""

    own: list[str]  # its fields for each protocol
    common: list[str]  # and for all
    sources: list[str]  # without feedback, and with it if that differs
    coefficients: list[Tree]


def _as_tuples(content: Any) -> Any:
    """JSON has made lists of the trees."""
    if isinstance(content, dict):
        return {key: _as_tuples(each) for key, each in content.items()}
    return tuple(map(_as_tuples, content)) if isinstance(content, list) else content


_known: dict[str, Any] = {}


def _cached(make: Callable[[], dict[str, Any]], *key: object) -> dict[str, Any]:
    name = f"equations-{digest(_CODE, *key)}.json"
    if name not in _known:
        if not (content := recall(name)):
            content = json.dumps(make()).encode()
            keep(name, content)
        _known[name] = _as_tuples(json.loads(content))
    fields: dict[str, Any] = _known[name]
    return fields


def system_of(equations: Equations) -> System:
    def derived() -> dict[str, Any]:
        from sims._equations.derive import derive

        return derive(equations)

    return System(**_cached(derived, equations))


def code_of(equations: Equations, walls: bool) -> Code:
    """With `walls`, no step may end where the equations are undefined."""

    def generated() -> dict[str, Any]:
        from sims._equations.crowd_source import crowd_code
        from sims._equations.source import particle_code

        return (crowd_code if equations.pair else particle_code)(equations, walls)

    return Code(**_cached(generated, equations, walls))


@cache
def compiled(source: str) -> Callable[..., Any]:
    """The function `advance` of generated code, which may use all that kernels are made of."""
    # numba names machine code by the module, so each source has its own.
    module = ModuleType(f"_ga_mpi_kernel_{digest(source)}")
    sys.modules[module.__name__] = module
    for part in (lanes, noise, functions, crowd, paths):
        vars(module).update({key: each for key, each in vars(part).items() if key[0] != "_"})
    vars(module).update(np=np, nan=np.nan, inf=np.inf, TILE=TILE, CHUNK=CHUNK)
    exec(source, vars(module))
    return kernel(module.advance, source + _CODE)
