"""The priorsep command line. Each command is imported only when it is called."""

import gc
import importlib
import io
import logging
import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from priorsep.commands.parser import LIGHTNING_COMMANDS, build_parser
from priorsep.errors import DivergenceError, UserError
from priorsep.experiments.outcomes import leave_error
from priorsep.recipes import given_settings
from priorsep.runtime.allocator import keep_freed_memory
from priorsep.runtime.scheduler import requeue
from priorsep.runtime.signals import Stop, stopping_at_once

#: The modules of the commands that have none of their own in `priorsep.commands`.
ELSEWHERE = {
    "restore": "priorsep.commands.separate",
    "inspect": "datamodules.scanning.inspection",
    "demo": "lightning_modules.command_line.demo",
}


class _OwnPackages(MetaPathFinder):
    """Finds our two packages with common names, even if a user's come first on the path.

    The modules of a user's package of that name stay importable, as `datamodules.mine`.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in ("datamodules", "lightning_modules"):
            return None
        spec = PathFinder.find_spec(name, [str(Path(__file__).parent)])
        if spec and (folders := spec.submodule_search_locations):
            namesakes = (Path(entry, name).absolute() for entry in sys.path)
            folders += [str(f) for f in namesakes if f.is_dir() and str(f) not in folders]
        return spec


sys.meta_path.insert(0, _OwnPackages())


def _load(module: str, own_process: bool) -> ModuleType:
    """Import a command. Searching PyTorch's objects for garbage would slow both start and exit."""
    if not own_process:
        return importlib.import_module(module)
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _try_command(words: Sequence[str], scans: bool) -> None:
    """For `reproduce --dry-run`, which lies in the library and so cannot import Lightning."""
    importlib.import_module("lightning_modules.command_line.dry_run").try_command(words, scans)


def _run(args: list[str], own_process: bool) -> int:
    if args and args[0] in (*LIGHTNING_COMMANDS, "check"):
        given_settings(args)  # A config past a limit is refused before PyTorch's slow import.
    if args and args[0] in LIGHTNING_COMMANDS:
        if own_process:
            keep_freed_memory()
        with stopping_at_once():  # A job may be pre-empted during the import.
            _load("lightning_modules.command_line.program", own_process).run(args)
        return 0
    if args[:1] == ["check"]:  # It passes flags on to fit, so it parses its own.
        return int(_load("lightning_modules.command_line.check.command", own_process).run(args[1:]))
    arguments = build_parser().parse_args(args)
    if arguments.command in ("separate", "restore", "transcribe", "evaluate"):
        from priorsep.commands.screening import refuses_all

        if arguments.command == "evaluate":
            sides = [[arguments.references], [arguments.estimates]]
        else:
            sides = [arguments.inputs]
        if any(map(refuses_all, sides)):
            return 1
    arguments.try_command = _try_command
    module = ELSEWHERE.get(arguments.command, f"priorsep.commands.{arguments.command}")
    return int(_load(module, own_process).run(arguments))


def main(args: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if args is None else args)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("priorsep").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Tables hold Greek, and names any bytes.
        sys.stdout.reconfigure(errors="backslashreplace")
    diverged = False
    try:
        return _run(words, own_process=args is None)
    except UserError as error:
        message = str(error)
        diverged = isinstance(error, DivergenceError)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        message = f"{where}{error.strerror or error}; check the path and the disk"
    except (RuntimeError, MemoryError, TypeError) as error:
        from priorsep.commands.failures import explain_limit

        if not (message := explain_limit(error, words[0])):
            raise
    except Stop as stop:
        if stop.requeue:
            requeue(stop.number)
        raise
    except KeyboardInterrupt:
        return 130
    print(f"error: {message}", file=sys.stderr)
    leave_error(message, diverged)
    return 1


if __name__ == "__main__":
    sys.exit(main())
