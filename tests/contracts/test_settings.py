"""Every setting changes a result or is refused in one line, in every mode of its class.

The classes and their settings are found by introspection. A new class needs an entry in
`settings_effects.EFFECTS`, and a new setting of a plain type needs nothing.
"""

import dataclasses
import importlib
import inspect
import logging
import math
import pkgutil
import typing

import pytest
import torch
from settings_effects import EFFECTS, export_models

from lightning_modules.training import TrainedModule
from priorsep.errors import UserError
from priorsep.settings import dataclass_in, defaults_of
from priorsep.solvers import Solver

#: Classes that look like settings, and what they are instead.
NOT_SETTINGS = {
    "BackgroundRequest": "a module's message to its data",
    "DataRequest": "a module's message to its data",
    "GraphStft": "a transform",
    "IdealRatioMask": "built by a test from Scoring",
    "Measures": "built by a test from Scoring",
    "Options": "built by evaluate from its flags",
    "Separation": "it needs a whole fit, in test_separating.py",
    "Stage": "one entry of an experiment file",
    "Stft": "a transform",
    "Tags": "what an audio file says about itself",
    "DensityModule": "its arguments choose the rows of a test, in test_density.py",
    "TrainedModule": "init_from has test_start_from.py",
}
#: Settings that only bound the memory, and so must leave the result as it is.
ONLY_MEMORY = {"KlSearch.chunk_frames"}
#: Shipped recipes set these and a flag may switch their mode off, so they warn and go on.
ONLY_WARN = {
    "ContrastiveSettings.generated_share",
    "LatentBayes.mask_seconds",
    "Optimization.steps",
    "Scoring.irm_seconds",
    "Scoring.mask_power",
    "Scoring.nmf_seconds",
}
SIGNED = ("_db", "bias")


def takes_settings(kind):
    if dataclasses.is_dataclass(kind):
        frozen = kind.__dataclass_params__.frozen
        return frozen and inspect.Parameter.empty not in defaults_of(kind).values()
    return issubclass(kind, Solver | TrainedModule) and "__init__" in vars(kind)


def settings_of(kind):
    """Return each setting's annotation and default. A dataclass among them has its own entry."""
    parameters = inspect.signature(kind, eval_str=True).parameters
    return {
        name: (parameters[name].annotation, default)
        for name, default in defaults_of(kind).items()
        if default is not inspect.Parameter.empty
        and name not in ("models", "draws")
        and dataclass_in(parameters[name].annotation) not in EFFECTS
    }


def all_classes():
    for package in map(importlib.import_module, ("priorsep", "lightning_modules", "datamodules")):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = inspect.getmembers(importlib.import_module(found.name), inspect.isclass)
            yield from (kind for _, kind in members if kind.__module__ == found.name)


def test_every_class_with_settings_is_walked():
    classes = list(all_classes())
    found = {kind for kind in classes if takes_settings(kind) and settings_of(kind)}
    for kind in classes:  # Any other dataclass counts if a config can reach it.
        if kind.__name__.endswith(("Module", "Data")) and "__init__" in vars(kind):
            found.update(filter(None, map(dataclass_in, kind.__init__.__annotations__.values())))
    assert {kind.__name__ for kind in found - EFFECTS.keys()} <= NOT_SETTINGS.keys()
    assert EFFECTS.keys() <= found


def other_values(name, annotation, now, effect):
    if name in effect.values:
        return [] if effect.values[name] is now else [effect.values[name]]
    if typing.get_origin(annotation) is typing.Literal:
        return [option for option in typing.get_args(annotation) if option != now]
    if annotation is bool:
        return [not now]
    if annotation is int:
        return [2 * now or 1]
    assert annotation is float, f"give {name} an entry in its Effect's values"
    return [now / 2 or 0.5]


def same(first, second):
    if isinstance(first, torch.Tensor):
        return first.shape == second.shape and torch.equal(first, second)
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return first == second or (first != first and second != second)


def observed(effect, settings):
    torch.manual_seed(0)
    return effect.observe(**settings)


def refusal(effect, settings):
    """Return the error that the settings cause, and else their result."""
    try:
        return None, observed(effect, settings)
    except UserError as error:
        assert "\n" not in str(error) and len(str(error)) < 160, error
        return str(error), None


@pytest.mark.slow
@pytest.mark.parametrize("kind", EFFECTS, ids=lambda kind: kind.__name__)
def test_a_setting_applies_or_is_refused(kind, caplog):
    export_models()
    caplog.set_level(logging.WARNING)
    effect = EFFECTS[kind]
    applied = set()
    ignored = []
    for mode in effect.modes:
        start = effect.base | mode
        before = observed(effect, start)
        assert same(before, observed(effect, start)), "a result must repeat for a change to show"
        for name, (annotation, default) in settings_of(kind).items():
            label = f"{kind.__name__}.{name}"
            for value in other_values(name, annotation, start.get(name, default), effect):
                caplog.clear()
                error, after = refusal(effect, start | {name: value})
                if error or (label in ONLY_WARN and name in caplog.text):
                    continue
                if label in ONLY_MEMORY:
                    torch.testing.assert_close(after, before)
                elif same(before, after):
                    ignored.append(f"{name}={value} with {mode}")
                applied.add(name)
    assert not ignored
    assert applied == settings_of(kind).keys(), "these were refused in every mode"


@pytest.mark.parametrize("kind", EFFECTS, ids=lambda kind: kind.__name__)
def test_every_choice_is_a_mode(kind):
    """Otherwise a setting could be ignored under a choice that is never tried."""
    for name, (annotation, default) in settings_of(kind).items():
        if typing.get_origin(annotation) is typing.Literal and name != "activation":
            tried = {mode.get(name, default) for mode in EFFECTS[kind].modes}
            assert tried == set(typing.get_args(annotation)), name


@pytest.mark.slow
@pytest.mark.parametrize("kind", EFFECTS, ids=lambda kind: kind.__name__)
def test_a_number_out_of_range_is_refused(kind):
    export_models()
    effect = EFFECTS[kind]
    accepted = []
    for name, (annotation, _) in settings_of(kind).items():
        types = {annotation, *typing.get_args(annotation)}
        wrong = [math.nan] if float in types else []
        if types & {int, float} and typing.get_origin(annotation) is not list:
            for value in wrong + ([] if name.endswith(SIGNED) else [-1]):
                if refusal(effect, effect.base | effect.modes[-1] | {name: value})[0] is None:
                    accepted.append(f"{name}={value}")
    assert not accepted
