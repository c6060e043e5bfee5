"""How kernels are compiled and cached."""

import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from sims._kernels.cache import digest, keep, recall

# Fused multiply-add only: full fastmath would assume away the NaNs that we count.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
OPTIONS["no_cfunc_wrapper"] = True  # it would be a second copy to optimise
_IDLE_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
# What shapes every kernel. A kernel calls only into its own file and this package.
_SURROUNDINGS = digest(
    [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))],
    [sys.version, numba.__version__, llvmlite.__version__, np.__version__],
    sorted(e for e in os.environ.items() if e[0][:6] == "NUMBA_" and e[0] not in _IDLE_SETTINGS),
)


class _Cache(caching.NullCache):
    """numba's own misses edits to options and callees, and fails on a damaged file or full disk."""

    def __init__(self, name: str, source: bytes) -> None:
        self._name = name
        self._key = digest(_SURROUNDINGS, source)

    def _entry(self, signature: Any, codegen: Any) -> str:
        return f"{self._name}-{digest(self._key, str(signature), codegen.magic_tuple())}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba's cache loads its whole compiler, which takes 0.3 s
        if content := recall(self._entry(signature, context.codegen())):
            return compiler.CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        content = serialize.dumps(compiled._reduce())  # noqa: SLF001
        keep(self._entry(signature, compiled.codegen), content)


def kernel(function: Callable[..., Any], source: str | None = None) -> Callable[..., Any]:
    """Compile a function that Python calls. A generated one has no file, so it gives its source."""
    compiled = numba.njit(**OPTIONS)(function)
    text = source.encode() if source else Path(function.__code__.co_filename).read_bytes()
    compiled._cache = _Cache(function.__name__, text)  # noqa: SLF001
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and that makes no array. It counts no references
    either, which would be atomic operations in the innermost loops."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **OPTIONS)(function)


def allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `inline`, for a function that makes or returns arrays."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=True, **OPTIONS)(function)
