"""Keeps numba's `cache=True` from freezing an old constant into a user's function.

numba watches only the function's own file, and not the modules and files that it took values from.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import caching

from pipeline.user_code.importing import state_of


class _OwnLocator(caching.UserProvidedCacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._stamp = state_of(function.__module__)

    def get_source_stamp(self) -> str | None:
        return self._stamp

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        return super().from_function(function, file) if state_of(function.__module__) else None


@cache
def guard_numbas_cache() -> None:
    caching.CacheImpl._locator_classes.insert(0, _OwnLocator)
