"""The command line, and the job scripts that it writes.

It imports nothing heavy until a command needs it.
"""

from ga_mpi._commands.apps import execute, new_app
from ga_mpi._commands.cli import main
