"""The entry point of `python -m emdesign`."""

import sys

from emdesign.cli import main

if __name__ == "__main__":
    sys.exit(main())
