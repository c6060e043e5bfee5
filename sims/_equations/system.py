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
from sims._kernels import crowd, digest, functions, keep, kernel, lanes, noise, recall

TILE, CHUNK = 8, 16  # rows that move together, and steps whose noise is drawn together
_CODE = digest([path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))])


@dataclass(frozen=True)
class System:
    """Names that begin with # are ours: #0 is the forces' work, and #1 the first integral."""

    drift: dict[str, Tree]
    noise: dict[str, Tree]
    flip_rate: dict[str, Tree]
    gradient: dict[str, Tree]  # of the potential
    stiffness: dict[str, Tree]  # the rate at which a variable relaxes or oscillates
    bending: dict[str, Tree]  # how fast the noise changes its mean drift
    energy: Tree
    rates: dict[str, Tree]  # the mean rate of change of #0, #1, …
    observables: dict[str, Tree]
    text: list[str]
    own: list[str]  # the kernel's fields for each protocol
    common: list[str]  # and for all
    sources: list[str]
    coefficients: list[Tree]

    @property
    def variables(self) -> list[str]:
        return [*self.drift, *self.flip_rate]


def _derived(equations: Equations) -> dict[str, Any]:
    from sims._equations.derive import derive
    from sims._equations.plugs import pair_in_words, plugs_of
    from sims._equations.stepping import kernel_of

    fields, motion, integrands = derive(equations)
    if equations.pair:
        fields["text"].append(pair_in_words(equations))
        return fields | plugs_of(equations, motion, integrands)
    return fields | kernel_of(motion, integrands, equations.controls)


_known: dict[str, System] = {}


def system_of(equations: Equations) -> System:
    name = f"equations-{digest(_CODE, equations)}.json"
    if name not in _known:
        if not (content := recall(name)):
            keep(name, content := json.dumps(_derived(equations)).encode())
        _known[name] = System(**json.loads(content))
    return _known[name]


@cache
def compiled(source: str) -> Callable[..., Any]:
    """The function `advance` of generated code, which may use all that kernels are made of."""
    # numba names machine code by the module, so each source has its own.
    module = ModuleType(f"_ga_mpi_kernel_{digest(source)}")
    sys.modules[module.__name__] = module
    for part in (lanes, noise, functions, crowd):
        vars(module).update({key: each for key, each in vars(part).items() if key[0] != "_"})
    vars(module).update(np=np, nan=np.nan, inf=np.inf, TILE=TILE, CHUNK=CHUNK)
    exec(source, vars(module))
    return kernel(module.advance, source + _CODE)
