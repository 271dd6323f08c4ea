"""The registry that finds a front end's class by its name."""

from __future__ import annotations

import importlib
import pkgutil
from functools import cache

from _neurafe.registry import Registry
from frontends import architectures
from frontends.model import FrontEnd


@cache
def builtin_models() -> dict[str, type[FrontEnd]]:
    """Return every named `FrontEnd` in `frontends/architectures/`, so none needs registering."""
    found: dict[str, type[FrontEnd]] = {}
    for module_info in pkgutil.iter_modules(architectures.__path__):
        module = importlib.import_module(f"{architectures.__name__}.{module_info.name}")
        for member in vars(module).values():
            if MODELS.holds(member) and "name" in vars(member):
                found[member.name] = member
    return dict(sorted(found.items()))


MODELS: Registry[FrontEnd] = Registry("front end", FrontEnd, "neurafe.frontends", builtin_models)


def model_names() -> list[str]:
    """List the front ends that `find_model` knows by name.

    Returns
    -------
    list of str
        The names in alphabetical order, with those of installed plug-ins.

    Examples
    --------
    >>> from frontends import model_names
    >>> [name for name in model_names() if name.startswith("lna")]
    ['lna_sar']
    """
    return sorted(MODELS.names())


def find_model(name: str) -> type[FrontEnd]:
    """Find a front end's class by the name that an experiment's `model` key takes.

    Each model's parameters are in docs/architectures.md.

    Parameters
    ----------
    name : str
        One of `model_names`, in any letter case. Or ``module:Class``, which imports that module
        and so runs its code.

    Returns
    -------
    type of FrontEnd
        Call it with any parameters to get a design.

    Raises
    ------
    ValueError
        If the name is unknown, or the class cannot be loaded or is no complete front end.

    Examples
    --------
    >>> from frontends import find_model
    >>> find_model("lna_sar")(bits=12).output_format(30_000).bits
    12
    """
    return MODELS.find(name)
