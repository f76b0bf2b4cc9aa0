"""`python -m fdcarleman` is the command `fdcarleman`."""

import sys

from fdcarleman.cli import main

if __name__ == "__main__":
    sys.exit(main())
