"""`python -m fluorobayes`."""

import sys

from fluorobayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
