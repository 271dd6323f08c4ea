"""A user's function with numba's `cache=True` is compiled anew when a constant in it changes.

numba watches only the function's file, and not the modules and files that it took values from. All
our uses of its cache locators, which are private, are here. NUMBA_CACHE_LOCATOR_CLASSES would not
avoid them: it takes the same classes, and replaces numba's list for every child process too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import caching

from pipeline.user_code.importing import module_digest


class _UserCodeLocator(caching.UserProvidedCacheLocator):
    """This locator takes a cached function for stale once its module's digest has changed."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._stamp = module_digest(function.__module__)

    def get_source_stamp(self) -> str | None:
        return self._stamp

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        return super().from_function(function, file) if module_digest(function.__module__) else None


@cache
def guard_numbas_cache() -> None:
    """Make numba ask our locator first, for the rest of this process."""
    caching.CacheImpl._locator_classes.insert(0, _UserCodeLocator)
