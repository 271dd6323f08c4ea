"""Check the keys and the types of a sorter's parameters, down into their groups."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from _neurafe.wording import did_you_mean
from analysis.sorting.adapters.spikeinterface import takers_of_groups
from analysis.sorting.switches import FILTER_ONLY

_OF_TWO_TYPES = {
    *("n_jobs", "chunk_duration", "chunk_memory", "total_memory", "margin_ms"),
    *("template_diff_thresh", "amplitudes"),
}
"""SpikeInterface takes either a number or something else for these, such as "50%" or a list."""


def typed(sorter: str, given: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters, with a number turned into text where the sorter wants that.

    Raise `ValueError` for a key that the sorter does not know, or a value unlike its default.
    """
    takers = takers_of_groups(sorter, given) if any(map(_is_group, given.values())) else {}

    def group(values: dict[str, Any], known: Mapping[str, Any], path: str) -> dict[str, Any]:
        taker = takers.get(path)
        known = {**_keywords(taker), **known}
        # Without the function that takes a group, only the top level's keys are all known.
        is_complete = not path or taker is not None
        checked = {}
        for key, value in values.items():
            name = f"{path}.{key}".lstrip(".")
            if key not in known and is_complete:
                raise ValueError(
                    f"{sorter} has no parameter {name!r}.{choices(key, sorted(known))}"
                )
            default = known.get(key)
            if _is_group(value) and (default is None or _is_group(default)):
                checked[key] = group(value, default or {}, name)
            else:
                checked[key] = _value(f"{sorter}'s {name!r}", key, value, default)
        return checked

    return group(given, defaults, "")


def choices(given: str, allowed: list[str]) -> str:
    return f"{did_you_mean(given, allowed)} Allowed: {', '.join(allowed)}."


def _is_group(value: Any) -> bool:
    return isinstance(value, dict)


def _keywords(taker: Callable[..., Any] | Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Return the keywords of a function with their defaults. A mapping is returned as it is."""
    if taker is None or isinstance(taker, Mapping):
        return taker or {}
    return {
        name: None if each.default is each.empty else each.default
        for name, each in inspect.signature(taker).parameters.items()
        if each.kind is not each.VAR_KEYWORD
    }


def _value(label: str, key: str, value: Any, default: Any) -> Any:
    wanted, given = _kind(default), _kind(value)
    is_switch = wanted == "true or false" and (value in (0, 1) or value == FILTER_ONLY)
    if wanted == given or None in (wanted, given) or is_switch or key in _OF_TWO_TYPES:
        return value
    if given == "a number" and isinstance(default, str) and default.isdigit():
        return f"{value:g}"
    fix = " To compare values, give a named sorter a `sweep`." if given == "a list" else ""
    raise ValueError(f"{label} cannot be {value!r}. Give {wanted}, such as {default!r}.{fix}")


def _kind(value: Any) -> str | None:
    kinds: dict[Any, str] = {
        bool: "true or false",
        int | float: "a number",
        str: "text",
        list | tuple: "a list",
        dict: "keys and values",
    }
    return next((words for kind, words in kinds.items() if isinstance(value, kind)), None)
