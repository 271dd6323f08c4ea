"""Digests that say whether a stored result is still the one that is asked for."""

from __future__ import annotations

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

_PACKAGES = ("_neurafe", "probes", "recordings", "frontends", "analysis", "pipeline")
_FIRST_KEYS = Path(__file__).with_name("first_keys.json")
"""The keys that each class had in the first release, whose digests hold their defaults too.
Leaving those out would redo all that users have stored. The list never changes."""


def fingerprint(*parts: Any) -> str:
    """A digest of JSON values and settings; a settings class counts with its `version`."""
    text = json.dumps(parts, sort_keys=True, default=_describe)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def derive_seed(seed: int, *purpose: str) -> int:
    """A seed of its own for one purpose, whatever else the experiment holds."""
    return int(fingerprint(seed, *purpose), 16) % 2**31


def deciding_values(settings: BaseModel, include: set[str] | None = None) -> dict[str, Any]:
    """The settings as JSON, less the keys that came later and stand at their defaults.

    So adding an optional key redoes nothing, and changing a default needs a new `version`.
    """
    return _without_later_keys(settings, settings.model_dump(mode="json", include=include))


def is_our_module(name: str) -> bool:
    return name.partition(".")[0] in _PACKAGES


def _without_later_keys(settings: BaseModel, dumped: dict[str, Any]) -> dict[str, Any]:
    later = _later_defaults(type(settings))
    return {
        key: _pruned(getattr(settings, key, None), item)
        for key, item in dumped.items()
        if key not in later or getattr(settings, key) != later[key]
    }


def _pruned(value: Any, dumped: Any) -> Any:
    """A value within the settings. A section counts with its `version`, once that is raised."""
    if isinstance(value, BaseModel) and isinstance(dumped, dict):
        version = getattr(type(value), "version", 1)
        return _without_later_keys(value, dumped) | ({"version": version} if version != 1 else {})
    if isinstance(value, list | tuple) and isinstance(dumped, list):
        return list(map(_pruned, value, dumped))
    return dumped


@cache
def _later_defaults(kind: type[BaseModel]) -> dict[str, Any]:
    """Of the keys that we have added to the class, or to our base of a user's class."""
    ours = next(filter(_is_ours, kind.__mro__), None)
    first = json.loads(_FIRST_KEYS.read_bytes()).get(getattr(ours, "__name__", ""), "").split()
    return {
        key: kind.model_fields[key].get_default(call_default_factory=True)
        for key in getattr(ours, "model_fields", ())
        if key not in first
    }


def _is_ours(kind: type) -> bool:
    return is_our_module(kind.__module__)


def _describe(value: Any) -> Any:
    if isinstance(value, BaseModel):
        kind = type(value)
        return [kind.__name__, getattr(kind, "version", None), deciding_values(value)]
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"A {type(value).__name__} cannot be part of a fingerprint.")
