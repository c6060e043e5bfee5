import sys

from analysis._cli import main

sys.exit(main())
