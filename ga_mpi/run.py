"""`python -m ga_mpi.run CONFIG` is `ga-mpi run CONFIG`."""

import sys

from ga_mpi._commands import main as _main

if __name__ == "__main__":
    sys.exit(_main(["run", *sys.argv[1:]]))
