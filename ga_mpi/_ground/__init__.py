"""Text in and out, and the process: its errors, signals, launcher and ranks.

It imports no numpy, so signal handlers and thread limits can come first.
"""

from ga_mpi._ground.arrays import Means, Record, Sums
from ga_mpi._ground.clock import Activity, clock
from ga_mpi._ground.cores import one_thread, usable_cores
from ga_mpi._ground.errors import InputError, ReportedError, RunError, StoppedError, suggest
from ga_mpi._ground.files import as_text, read_text, write_atomically
from ga_mpi._ground.launcher import launched
from ga_mpi._ground.messages import (
    counted,
    format_csv,
    format_estimate,
    format_grade,
    format_seconds,
    format_table,
    say,
    warn,
)
from ga_mpi._ground.package_data import find_file, shipped, shipped_files
from ga_mpi._ground.progress import progress, watch
from ga_mpi._ground.stop import parse_time, requests
from ga_mpi._ground.tables import MOST_ROWS, Lines, Table, read_lines, read_table
from ga_mpi._ground.team import Team, world
