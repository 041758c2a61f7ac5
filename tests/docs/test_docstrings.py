"""The examples in docstrings run, and print what they show."""

import doctest
import importlib

import pytest
from helpers import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("priorsep", "lightning_modules", "datamodules")
    for path in sorted((ROOT / package).rglob("*.py"))
    if "    >>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_a_modules_examples(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed
