"""All adapters share these: fixed seeds, and telling a signal without units from a crash."""

from __future__ import annotations

import contextlib
import pkgutil
import random
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

_default_rng = np.random.default_rng


class NothingToSortError(Exception):
    """The sorter gave up after it had found too few spikes, or no units."""


@contextlib.contextmanager
def expecting(
    function: str,
    fewest: int,
    count: Callable[[Any], int] = len,
    combine: Callable[[list[int]], int] = min,
) -> Iterator[None]:
    """Turn an error into `NothingToSortError` if a sorter's function has returned too little.

    Sorters crash in many places once they hold no peaks or no clusters, and no message says so.
    So `count` measures each result of `function`, which is a dotted name, and `combine` joins the
    counts of its calls. If that gives `fewest` or more, or there was no call, the error stands.
    """
    original, counts = pkgutil.resolve_name(function), []

    def counted(*arguments: Any, **options: Any) -> Any:
        result = original(*arguments, **options)
        counts.append(count(result))
        return result

    try:
        with patch(function, counted):
            yield
    except Exception as error:
        if counts and combine(counts) < fewest:
            raise NothingToSortError(f"{function} found {combine(counts)}.") from error
        raise


def seed_all_generators(seed: int) -> None:
    """Seed the global generators, and any new one without a seed. Sorters draw from all of them."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    fallback = seed

    def default_rng(seed: Any = None) -> np.random.Generator:
        return _default_rng(fallback if seed is None else seed)

    np.random.default_rng = default_rng
