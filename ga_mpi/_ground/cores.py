"""The cores that this process may use, and keeping BLAS to one of them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


def usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@contextmanager
def one_thread() -> Iterator[None]:
    """For calls from Python, whose BLAS may have threads already. They would change bits."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded by now)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
