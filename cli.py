#!/usr/bin/env python3
"""The priorsep command line, for a checkout. Once installed, it is the `priorsep` program."""

import sys

from priorsep_cli import main

if __name__ == "__main__":
    sys.exit(main())
