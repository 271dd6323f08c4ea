"""Finds a front end by name: ours, an installed plug-in's, or a user's `module:Class`."""

from __future__ import annotations

import difflib
import importlib
import pkgutil
from functools import cache
from importlib.metadata import entry_points

from frontends import architectures
from frontends.model import FrontEnd

ENTRY_POINT_GROUP = "neurafe.frontends"


@cache
def builtin_models() -> dict[str, type[FrontEnd]]:
    """Every named `FrontEnd` in `frontends/architectures/`: a new file needs no registration."""
    found: dict[str, type[FrontEnd]] = {}
    for module_info in pkgutil.iter_modules(architectures.__path__):
        module = importlib.import_module(f"{architectures.__name__}.{module_info.name}")
        for member in vars(module).values():
            if _is_model(member) and "name" in vars(member):
                found[member.name] = member
    return dict(sorted(found.items()))


def model_names() -> list[str]:
    """The names that `find_model` knows, plug-ins included."""
    return sorted({*builtin_models(), *entry_points(group=ENTRY_POINT_GROUP).names})


def find_model(name: str) -> type[FrontEnd]:
    """The class for a `model:` value, in any letter case. `module:Class` imports that module."""
    name = name.strip()
    if ":" in name:
        return _import_model(name)
    if name.lower() in builtin_models():
        return builtin_models()[name.lower()]
    for plug_in in entry_points(group=ENTRY_POINT_GROUP):
        if plug_in.name.lower() == name.lower():
            return _import_model(plug_in.value)
    nearest = difflib.get_close_matches(name.lower(), model_names(), n=1)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    raise ValueError(
        f"There is no model {name!r}.{hint} The models are {', '.join(model_names())}; "
        "name one of your own as module:Class."
    )


def _import_model(reference: str) -> type[FrontEnd]:
    module_name, _, class_name = reference.partition(":")
    try:
        member = getattr(importlib.import_module(module_name), class_name)
    except Exception as error:  # the user's module may raise anything
        raise ValueError(
            f"Cannot load the model {reference!r}: {type(error).__name__}: {error}. "
            "Its module must lie beside the experiment file or be installed."
        ) from error
    if not _is_model(member):
        raise ValueError(f"{reference!r} is not a front end: derive it from frontends.FrontEnd.")
    return member


def _is_model(member: object) -> bool:
    return isinstance(member, type) and issubclass(member, FrontEnd)
