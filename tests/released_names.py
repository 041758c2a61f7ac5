"""List a checkout's public functions, classes, methods, flags and recipes, one a line.

At a release, run it in the checkout and save its output in tests/stored/released/.
"""

import importlib
import inspect
import pkgutil
import sys
from pathlib import Path

PACKAGES = ("priorsep", "lightning_modules", "datamodules")


def arguments(function):
    """Return the named arguments in order, each optional one with a trailing `=`."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [p.name + ("" if p.default is p.empty else "=") for p in named]


def public_modules():
    for package in map(importlib.import_module, PACKAGES):
        yield package
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if "._" not in module.name:
                yield importlib.import_module(module.name)


def callables(module):
    exported = getattr(module, "__all__", [])
    for name in sorted({*vars(module), *exported}):
        value = getattr(module, name)
        own = getattr(value, "__module__", None) == module.__name__
        if name.startswith("_") or not callable(value) or not (own or name in exported):
            continue
        yield name, value
        if own and inspect.isclass(value):
            for key, method in vars(value).items():
                if inspect.isroutine(method) and not key.startswith("_"):
                    yield f"{name}.{key}", getattr(value, key)


def flags():
    from priorsep.commands.parser import build_parser

    [commands] = build_parser()._subparsers._group_actions
    for command, parser in commands.choices.items():
        yield from (f"{command} {flag}" for flag in parser._option_string_actions)


if __name__ == "__main__":
    sys.path.insert(0, ".")
    for module in public_modules():
        for name, value in callables(module):
            print("name", f"{module.__name__}:{name}", *arguments(value))
    for flag in flags():
        print("flag", flag)
    for path in sorted([*Path("configs").rglob("*.*"), *Path("experiments").rglob("*.yaml")]):
        print("file", path.as_posix())
