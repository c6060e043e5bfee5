"""`python -m ga_mpi.run CONFIG` is `ga-mpi run CONFIG`."""

import sys

import ga_mpi

if __name__ == "__main__":
    ga_mpi._search_working_folder_last()  # noqa: SLF001
    from ga_mpi._commands import main

    sys.exit(main(["run", *sys.argv[1:]]))
