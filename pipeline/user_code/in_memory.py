"""A class that no file holds, such as one from a notebook's cell, gets its digest here."""

from __future__ import annotations

import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from _neurafe.identity import fingerprint
from pipeline.user_code.sources import is_user_module

_WRAPPED = ("__func__", "fget", "func", "py_func", "__wrapped__")
"""Methods, properties, partials, numba and caches keep their function in these attributes."""
_ADDED_BY_LIBRARIES = ("__pydantic", "__class_vars", "__private_attributes", "_abc", "model_config")


class InMemoryClass:
    """The digest of a class, of its methods, and of all functions and variables that they name."""

    def __init__(self, kind: type) -> None:
        self.modules: set[str] = set()
        """The user's modules that the class refers to."""
        self._seen: set[int] = set()
        self.digest = fingerprint(self._describe_class(kind))

    def _describe(self, value: Any) -> Any:
        from dask.tokenize import tokenize

        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, list(map(self._describe, value.co_consts))]
        if isinstance(value, ModuleType):
            self._note_if_users(value.__name__)
            return value.__name__
        if isinstance(value, type | FunctionType):
            if id(value) in self._seen or not self._note_if_users(value.__module__):
                return value.__qualname__
            self._seen.add(id(value))
            return (
                self._describe_class(value)
                if isinstance(value, type)
                else self._describe_function(value)
            )
        if isinstance(value, list | tuple):
            return list(map(self._describe, value))
        if isinstance(value, dict):
            return [self._describe(item) for item in value.items()]
        if isinstance(value, set | frozenset):
            return sorted(fingerprint(self._describe(item)) for item in value)
        if wrapped := next(filter(callable, (getattr(value, key, None) for key in _WRAPPED)), None):
            return self._describe(
                [wrapped, *(getattr(value, k, None) for k in ("args", "keywords"))]
            )
        if self._note_if_users(type(value).__module__) and id(value) not in self._seen:
            self._seen.add(id(value))
            return self._describe([type(value), getattr(value, "__dict__", None)])
        return tokenize(value)

    def _describe_class(self, kind: type) -> list[Any]:
        self._seen.add(id(kind))
        members = [
            (name, value)
            for name, value in sorted(vars(kind).items())
            if not name.startswith(_ADDED_BY_LIBRARIES)
            and (not name.startswith("__") or isinstance(value, FunctionType))
        ]
        return self._describe([kind.__bases__, members])

    def _describe_function(self, function: FunctionType) -> list[Any]:
        global_values = function.__globals__
        named = {
            name: global_values[name] for name in _names(function.__code__) if name in global_values
        }
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        return self._describe([function.__code__, named, enclosed, defaults])

    def _note_if_users(self, module: str) -> bool:
        """Return whether a module is the user's, and add it to `modules` if it has a file."""
        if module == "__main__":
            return True
        file = getattr(sys.modules.get(module), "__file__", None)
        if not (file and is_user_module(module, Path(file))):
            return False
        self.modules.add(module)
        return True


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return [*code.co_names, *inner]
