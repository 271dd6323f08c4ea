"""A digest of a class that no file holds, such as one from a notebook's cell."""

from __future__ import annotations

import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from _neurafe.identity import fingerprint
from pipeline.user_code.sources import is_theirs

_WRAPPED = ("__func__", "fget", "func", "py_func", "__wrapped__")
"""Where methods, properties, partial functions, numba and caches keep their function."""
_OF_THE_MACHINERY = ("__pydantic", "__class_vars", "__private_attributes", "_abc", "model_config")


class InMemory:
    """Follows a class's methods to all the functions and variables that they name."""

    def __init__(self, kind: type) -> None:
        self.modules: set[str] = set()
        """The user's files that it names."""
        self._seen: set[int] = set()
        self.digest = fingerprint(self._of_class(kind))

    def _describe(self, value: Any) -> Any:
        from dask.tokenize import tokenize

        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, list(map(self._describe, value.co_consts))]
        if isinstance(value, ModuleType):
            self._is_theirs(value.__name__)
            return value.__name__
        if isinstance(value, type | FunctionType):
            if id(value) in self._seen or not self._is_theirs(value.__module__):
                return value.__qualname__
            self._seen.add(id(value))
            return self._of_class(value) if isinstance(value, type) else self._of_function(value)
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
        if self._is_theirs(type(value).__module__) and id(value) not in self._seen:
            self._seen.add(id(value))
            return self._describe([type(value), getattr(value, "__dict__", None)])
        return tokenize(value)

    def _of_class(self, kind: type) -> list[Any]:
        self._seen.add(id(kind))
        members = [
            (name, value)
            for name, value in sorted(vars(kind).items())
            if not name.startswith(_OF_THE_MACHINERY)
            and (not name.startswith("__") or isinstance(value, FunctionType))
        ]
        return self._describe([kind.__bases__, members])

    def _of_function(self, function: FunctionType) -> list[Any]:
        known = function.__globals__
        named = {name: known[name] for name in _names(function.__code__) if name in known}
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        return self._describe([function.__code__, named, enclosed, defaults])

    def _is_theirs(self, module: str) -> bool:
        file = getattr(sys.modules.get(module), "__file__", None)
        if module == "__main__" or not (file and is_theirs(module, Path(file))):
            return module == "__main__"
        self.modules.add(module)
        return True


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return [*code.co_names, *inner]
