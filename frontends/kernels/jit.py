"""Decorators that compile kernels with numba: cached, without the GIL and without fast-math."""

from __future__ import annotations

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba.extending import is_jitted

from frontends.kernels import groups, lanes


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call."""
    njit = partial(numba.njit, _versioned(function), nogil=True, error_model="numpy")
    try:
        return njit(cache=True)
    except RuntimeError:  # there is no folder that numba can write to
        return njit(cache=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it, so that constant flags fold away."""
    return numba.njit(inline="always", error_model="numpy")(_versioned(function))


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add a digest of all the code that `function` may call to the name that numba caches it by.

    numba watches a kernel's own file only, and would run stale code after an upgrade.
    """
    callees = sorted(
        each.py_func.__qualname__ for each in function.__globals__.values() if is_jitted(each)
    )
    code = [*map(_source, (function.__module__, lanes.__name__, groups.__name__)), *callees]
    function.__qualname__ += f"_{zlib.crc32(''.join(code).encode()):08x}"
    return function


@cache
def _source(module_name: str) -> str:
    return inspect.getsource(sys.modules[module_name])
