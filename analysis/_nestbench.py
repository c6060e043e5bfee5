"""The five problems of NESTbench25 (Whitelam, Casert, Engel and Tamblyn; arXiv:2506.15122)."""

from pathlib import Path

import ga_mpi
from ga_mpi._for_analysis import format_estimate

# The scores of the benchmark's own protocols. For the first problem, its analytic optimum.
_PUBLISHED = {
    "trap_overdamped": "8.3333",
    "trap_underdamped": "3.1477",
    "erasure": "0.00141 ± 0.00004",
    "ising": "52.6 ± 0.2",
    "abp": "-0.002949",
}


def learn_all(out: Path, overrides: dict[str, object]) -> str:
    """Returns a table. Lower is better in every row."""
    rows = [("Problem", "Published", "Learned")]
    for name, published in _PUBLISHED.items():
        run = ga_mpi.learn(ga_mpi.load_config(f"nestbench_{name}", overrides), out / name)
        result = run.result or {}
        learned = format_estimate(**result["objective"])
        rows.append((name, published, "; ".join([learned, *result["warnings"]])))
    return "\n".join(f"{name:18}{published:20}{learned}" for name, published, learned in rows)
