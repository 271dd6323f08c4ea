"""Finds a class by name: ours, an installed plug-in's, or a user's `module:Class`."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar

from _neurafe.wording import did_you_mean

Part = TypeVar("Part")


@dataclass(frozen=True)
class Registry(Generic[Part]):
    """The classes of one kind of part, such as all models."""

    noun: str
    base: Any
    entry_point_group: str
    builtin: Callable[[], Mapping[str, type[Part]]]

    def names(self) -> list[str]:
        """Return the built-in names, then those of plug-ins."""
        plug_ins = sorted(entry_points(group=self.entry_point_group).names)
        return list(dict.fromkeys([*self.builtin(), *plug_ins]))

    def find(self, name: str) -> type[Part]:
        """Return the class of this name, in any letter case. Raise ValueError if there is none.

        A name of the form `module:Class` imports that module.
        """
        name = plain_name(name)
        if ":" in name:
            return self._import(name)
        if name in self.builtin():
            return self.builtin()[name]
        for plug_in in entry_points(group=self.entry_point_group):
            if plug_in.name.lower() == name:
                return self._import(plug_in.value)
        raise ValueError(
            f"There is no {self.noun} {name!r}.{did_you_mean(name, self.names())} Give one of "
            f"{', '.join(self.names())}; or one of your own as module:Class."
        )

    def holds(self, member: object) -> bool:
        return isinstance(member, type) and issubclass(member, self.base)

    def _import(self, reference: str) -> type[Part]:
        module_name, _, class_name = reference.partition(":")
        try:
            member = getattr(importlib.import_module(module_name), class_name)
        except Exception as error:  # the user's module may raise anything
            raise ValueError(
                f"Cannot load the {self.noun} {reference!r}: {type(error).__name__}: {error}. "
                "Its module must lie beside the experiment file or be installed."
            ) from error
        base = f"{self.base.__module__.partition('.')[0]}.{self.base.__name__}"
        if not self.holds(member):
            article = "an" if self.noun[0] in "aeiou" else "a"
            raise ValueError(f"{reference!r} is not {article} {self.noun}: derive it from {base}.")
        if missing := sorted(member.__abstractmethods__):
            raise ValueError(f"{reference!r} must define {' and '.join(missing)}: see {base}.")
        return member


def plain_name(name: str) -> str:
    """Return a name as registries spell it: in lower case, unless it is `module:Class`."""
    return name.strip() if ":" in name else name.strip().lower()
