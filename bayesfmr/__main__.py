"""`python -m bayesfmr` is the `bayesfmr` command."""

import sys

from bayesfmr.cli import main

if __name__ == "__main__":
    sys.exit(main())
