"""The registry that finds a front end's class by its name."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from functools import cache

from _neurafe.registry import Registry
from frontends import architectures
from frontends.model import FrontEnd


class _BuiltinModels(Mapping[str, type[FrontEnd]]):
    """The models by name. Their modules are imported only as far as a look-up needs them."""

    _modules = tuple(each.name for each in pkgutil.iter_modules(architectures.__path__))

    def __getitem__(self, name: str) -> type[FrontEnd]:
        # Most lie in a module of their own name.
        for module in sorted(self._modules, key=lambda each: each != name):
            if name in (found := _models_in(module)):
                return found[name]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({name for module in self._modules for name in _models_in(module)}))

    def __len__(self) -> int:
        return sum(1 for _ in self)


@cache
def _models_in(module: str) -> dict[str, type[FrontEnd]]:
    members = vars(importlib.import_module(f"{architectures.__name__}.{module}")).values()
    return {each.name: each for each in members if MODELS.holds(each) and "name" in vars(each)}


def builtin_models() -> Mapping[str, type[FrontEnd]]:
    """Return every named `FrontEnd` in `frontends/architectures/`, so none needs registering."""
    return _BuiltinModels()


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
