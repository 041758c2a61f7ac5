#!/usr/bin/env python3
"""The priorsep command line. Each command is imported only when it is called."""

import importlib
import logging
import sys
from collections.abc import Sequence

from priorsep.commands.parser import LIGHTNING_COMMANDS, build_parser
from priorsep.errors import UserError

#: The modules of the commands that live outside `priorsep.commands`.
ELSEWHERE = {
    "inspect": "datamodules.scanning.inspection",
    "demo": "lightning_modules.command_line.demo",
}


def main(args: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    args = list(sys.argv[1:] if args is None else args)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("priorsep").setLevel(logging.INFO)
    try:
        if args and args[0] in LIGHTNING_COMMANDS:
            importlib.import_module("lightning_modules.command_line.program").run(args)
            return 0
        arguments = build_parser().parse_args(args)
        module = ELSEWHERE.get(arguments.command, f"priorsep.commands.{arguments.command}")
        return int(importlib.import_module(module).run(arguments))
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(
            f"error: {where}{error.strerror or error}; check the path and the disk", file=sys.stderr
        )
    except KeyboardInterrupt:
        return 130
    return 1


if __name__ == "__main__":
    sys.exit(main())
