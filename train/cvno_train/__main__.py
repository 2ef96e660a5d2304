"""`python -m cvno_train` is the same as `cvno`."""

import sys

from cvno_train.cli import main

if __name__ == "__main__":
    sys.exit(main())
