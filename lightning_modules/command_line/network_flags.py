"""Letting `network.lstm.width` and `network.width` override each other, in the order given.

They are one setting, which jsonargparse takes for two. So each word that gives a network's group is
followed by one that gives the same settings by their names alone, and empties the group again.
"""

import json
import pkgutil
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import lightning_modules
from lightning_modules.callbacks.plain_state import settings_types
from lightning_modules.training import TrainedModule
from priorsep.errors import UserError
from priorsep.models.two_networks import TwoNetworks
from priorsep.recipes import parse_value
from priorsep.settings import _defaults, _Group, _groups_of

Word = tuple[str, str | None]


def _leaves(key: str, value: object) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and value:
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}" if key else name, item)
    else:
        yield re.sub(r"\.init_args\b", "", key), value


def _settings_in(flag: str, text: str | None) -> list[tuple[str, Any]]:
    """Return the dotted keys and the values that a config, or a flag of the model, gives."""
    is_config = flag in ("--config", "-c")
    if text is None or not (is_config or flag.startswith("--model")):
        return []
    return list(_leaves("" if is_config else flag[2:], parse_value(text, flag)))


def _network_type(settings: Iterable[tuple[str, Any]]) -> type | None:
    """Return the settings class of the last module that is named, if it offers two networks."""
    paths = [str(value) for key, value in settings if key in ("model", "model.class_path")]
    try:
        module = getattr(lightning_modules, paths[-1], None) or pkgutil.resolve_name(paths[-1])
    except (IndexError, ImportError, AttributeError, ValueError):  # The parser will say why.
        return None
    if not (isinstance(module, type) and issubclass(module, TrainedModule)):
        return None
    kind = settings_types(module).get("network")
    return kind if kind and issubclass(kind, TwoNetworks) else None


def _choice(kind: type, name: str, group: type[_Group], said: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that choose a group's network, unless the other one has been chosen."""
    choice = dict(group.implies)
    for key, default in _defaults(group).items():
        if _defaults(kind)[key] is None and said.get(key) is None:  # As a flow's `bank`.
            choice[key] = default
    for key, value in choice.items():
        if said.get(key, value) != value:
            given, wanted = (json.dumps(x).strip('"') for x in (said[key], value))
            raise UserError(
                f"model.network.{name} has no effect while model.network.{key} is {given}; leave "
                f"it out, or first set {key} to {wanted}"
            )
    return choice


def _flat(kind: type, settings: list[tuple[str, Any]], said: dict[str, Any]) -> dict[str, Any]:
    """Return a word's network settings by their names alone, or nothing if it gives no group."""
    groups = _groups_of(kind)
    flat: dict[str, Any] = {}
    for key, value in settings:
        if not key.startswith("model.network."):
            continue
        name, _, member = key.removeprefix("model.network.").partition(".")
        if name in groups and member.endswith("+"):
            raise UserError(f"{key} cannot append; give the whole list")
        if name.endswith("+") or (name in groups and not member and value != {}):
            continue
        given = {member or name: value}
        if name in groups:
            given |= {name: None} | _choice(kind, name, groups[name], said | given)
        said.update(given)
        flat.update(given)
    return flat if flat.keys() & groups.keys() else {}


def with_flat_networks(words: Iterable[Word]) -> Iterator[Word]:
    """Yield the (flag, value) pairs, whose configs are text by now, with the added ones."""
    given = [(word, _settings_in(*word)) for word in words]
    kind = _network_type(setting for _, settings in given for setting in settings)
    said: dict[str, Any] = {}
    for word, settings in given:
        yield word
        if kind and (flat := _flat(kind, settings, said)):
            yield "--model.network", json.dumps(flat)
