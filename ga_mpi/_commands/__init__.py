"""The command line, and the job scripts that it writes.

It imports nothing heavy until a command needs it.
"""

from ga_mpi._commands.cli import main
from ga_mpi._commands.execute import execute, new_app
