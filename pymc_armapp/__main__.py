"""``python -m pymc_armapp``: the same as ``armapp``."""

import sys

from pymc_armapp.cli import main

if __name__ == "__main__":
    sys.exit(main())
