"""What has been derived from some equations. It is cached by their content."""

import json
import re
import sys
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sims._expressions import SPLINES, Spline, Tree
from sims._kernels import (
    clusters,
    crowd,
    digest,
    functions,
    keep,
    kernel,
    lanes,
    noise,
    paths,
    recall,
)

TILE, CHUNK = 8, 16  # rows that move together, and steps whose noise is drawn together
_CODE = digest([path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))])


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
    """One particle's kernel."""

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


def cached(make: Callable[[], dict[str, Any]], *key: object) -> dict[str, Any]:
    """The fields that `make` gives. It alone imports SymPy, which is slow."""
    name = f"equations-{digest(_CODE, *key)}.json"
    if name not in _known:
        if not (content := recall(name)):
            content = json.dumps(make()).encode()
            keep(name, content)
        _known[name] = _as_tuples(json.loads(content))
    fields: dict[str, Any] = _known[name]
    return fields


def _arrays_of(spline: Spline, order: int) -> tuple[np.ndarray, ...]:
    """Each on its own, since numba takes only arrays below a megabyte into the code."""
    return spline.knots, *map(np.ascontiguousarray, spline.derivative(order))


@cache
def compiled(source: str) -> Callable[..., Any]:
    """The function `advance` of generated code, which may use all that kernels are made of."""
    # numba names machine code by the module, so each source has its own.
    module = ModuleType(f"_ga_mpi_kernel_{digest(source)}")
    sys.modules[module.__name__] = module
    for part in (lanes, noise, functions, crowd, clusters, paths):
        vars(module).update({key: each for key, each in vars(part).items() if key[0] != "_"})
    vars(module).update(np=np, nan=np.nan, inf=np.inf, TILE=TILE, CHUNK=CHUNK)
    for name, key, order in re.findall(r"(SPLINE_(\d+)_(\d))", source):
        vars(module)[name] = _arrays_of(SPLINES[int(key)], int(order))
    exec(source, vars(module))
    return kernel(module.advance, f"{source}{TILE, CHUNK}")


def block(lines: list[str], depth: int) -> str:
    """Lines of generated code, indented."""
    return textwrap.indent("\n".join(lines or ["pass"]), "    " * depth)
