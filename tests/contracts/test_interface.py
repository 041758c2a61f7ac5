"""What is offered is declared and documented."""

import inspect

from helpers import packages


def test_every_package_declares_its_names_and_each_has_a_docstring():
    for package in packages():
        for name in package.__all__:
            value = getattr(package, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                assert value.__doc__, f"{package.__name__}.{name}"
