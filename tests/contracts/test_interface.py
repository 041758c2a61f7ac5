"""What is offered is declared and documented, and what was released still works."""

import inspect
from pkgutil import resolve_name

import pytest
from helpers import ROOT
from released_names import arguments, flags, public_modules

RELEASES = sorted(ROOT.glob("tests/stored/released/*.txt"))


def released(kind):
    lines = [line.split() for path in RELEASES for line in path.read_text("utf-8").splitlines()]
    found = [words for first, *words in lines if first == kind]
    assert found
    return found


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_released_names_take_their_arguments_in_the_same_order():
    for path, *old in released("name"):
        new = arguments(resolve_name(path))
        assert len(new) >= len(old), path
        for before, now in zip(old, new, strict=False):
            assert now in (before, f"{before}="), path
        assert all(added.endswith("=") for added in new[len(old) :]), path


def test_released_flags_recipes_and_experiments_exist():
    assert not {" ".join(words) for words in released("flag")} - set(flags())
    assert not [path for (path,) in released("file") if not (ROOT / path).is_file()]


def test_every_package_declares_its_names_and_each_has_a_docstring():
    packages = [module for module in public_modules() if hasattr(module, "__path__")]
    assert not [package.__name__ for package in packages if not hasattr(package, "__all__")]
    for package in packages:
        for name in package.__all__:
            value = getattr(package, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                assert value.__doc__, f"{package.__name__}.{name}"
