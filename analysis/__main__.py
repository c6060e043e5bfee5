import sys

import ga_mpi

if __name__ == "__main__":
    ga_mpi._search_working_folder_last()  # noqa: SLF001
    from analysis._cli import main

    sys.exit(main())
