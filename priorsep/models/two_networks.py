"""The settings of a family that offers two networks."""

import dataclasses
from typing import Any

from priorsep.errors import UserError
from priorsep.settings import _combined, _defaults, _Group, _groups_of, refuse_unused


def network_field() -> Any:
    """Declare the field that takes one network's group of settings."""
    return dataclasses.field(default=None, repr=False, compare=False)


@dataclasses.dataclass(frozen=True)  # jsonargparse asks for a class_path if a base is no dataclass.
class TwoNetworks:
    """A settings dataclass with a `network_field` for each network, and a flat field a setting.

    The flat fields are what is compared and stored. A group that is given is copied into them,
    and its own field is None again, so that `dataclasses.replace` can change either form.
    """

    def _take_group(self) -> None:
        kind = type(self)
        given = [name for name in _groups_of(kind) if getattr(self, name) is not None]
        if len(given) > 1:
            raise UserError(f"{' and '.join(given)} are both given; set one of them to null")
        for name in given:
            flat = {key: value for key, value in vars(self).items() if key != name}
            vars(self).update(_combined(kind, getattr(self, name), **flat), **{name: None})

    def _chosen(self) -> Any:
        """Return the group of the first network whose `implies` holds."""
        kinds: list[type[_Group]] = list(_groups_of(type(self)).values())
        chosen = next(kind for kind in kinds if kind.implies.items() <= vars(self).items())
        return chosen(**{name: getattr(self, name) for name in _defaults(chosen)})

    def _refuse_the_other_networks(self, when: str) -> None:
        """Check the chosen network's settings, and refuse those that only the other one has."""
        chosen = self._chosen()
        vars(self).update(vars(chosen))
        used = {*vars(chosen), *chosen.implies}
        for kind in _groups_of(type(self)).values():
            refuse_unused(self, when, *(name for name in _defaults(kind) if name not in used))
