"""A run's folder: its records, its lock, and whose run it is.

Any process may read one, and one at a time claims it to write.
"""

from ga_mpi._store.damage import restore_or_name, stored_content
from ga_mpi._store.folder import (
    Run,
    earlier_refinement,
    newest_generations,
    newest_refinement,
    open_run,
    planned_runs,
    run_folder,
    stored_plan,
    sweep_results,
)
from ga_mpi._store.identity import (
    as_begun,
    changed_code,
    kept_settings,
    require_same_run,
    store_config,
)
from ga_mpi._store.lock import Lock, seems_held
from ga_mpi._store.records import read_file, read_provenance, state_files
from ga_mpi._store.sources import ProtocolSource, find_protocol, named_protocols, starting_values
from ga_mpi._store.timing import read_timing
from ga_mpi._store.writer import Writer, claim
