"""Measurements behind the docs. Run each from the checkout as `python -m benchmarks.NAME`."""

import os

for _name in ("OMP", "OPENBLAS", "NUMBA"):
    os.environ[f"{_name}_NUM_THREADS"] = "1"
