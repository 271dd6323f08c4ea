"""Fingerprints tell whether a stored result is still the one that is asked for."""

from __future__ import annotations

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

_PACKAGES = ("_neurafe", "probes", "recordings", "frontends", "analysis", "pipeline")
_FIRST_KEYS = Path(__file__).with_name("first_keys.json")
"""This file lists the keys that each class had in the first release, and never changes. These keys
enter a fingerprint even at their defaults: leaving them out would redo what users have stored."""


def fingerprint(*values: Any) -> str:
    """Return a digest of JSON values and settings. Settings add their class's name and version."""
    text = json.dumps(values, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def derive_seed(seed: int, *purpose: str) -> int:
    """Return a separate seed for one purpose. Nothing else in the experiment changes it."""
    return int(fingerprint(seed, *purpose), 16) % 2**31


def deciding_values(settings: BaseModel, include: set[str] | None = None) -> dict[str, Any]:
    """Return the settings as JSON, in the form in which they enter a fingerprint.

    A key that was added after the first release is left out while it has its default. So adding an
    optional key redoes nothing, and changing a default needs a new `version`.
    """
    return _without_later_keys(settings, settings.model_dump(mode="json", include=include))


def is_our_module(name: str) -> bool:
    return name.partition(".")[0] in _PACKAGES


def _without_later_keys(settings: BaseModel, dumped: dict[str, Any]) -> dict[str, Any]:
    later = _later_defaults(type(settings))
    return {
        key: _nested_values(getattr(settings, key, None), item)
        for key, item in dumped.items()
        if key not in later or getattr(settings, key) != later[key]
    }


def _nested_values(value: Any, dumped: Any) -> Any:
    """Apply the same rule to a nested value. A section adds its `version` once that is above 1."""
    if isinstance(value, BaseModel) and isinstance(dumped, dict):
        version = getattr(type(value), "version", 1)
        return _without_later_keys(value, dumped) | ({"version": version} if version != 1 else {})
    if isinstance(value, list | tuple) and isinstance(dumped, list):
        return list(map(_nested_values, value, dumped))
    return dumped


@cache
def _later_defaults(kind: type[BaseModel]) -> dict[str, Any]:
    """Return the defaults of the keys that we added to a class after the first release.

    For a user's class, these are the keys of the class of ours from which it derives.
    """
    ours = next((base for base in kind.__mro__ if is_our_module(base.__module__)), None)
    first = json.loads(_FIRST_KEYS.read_bytes()).get(getattr(ours, "__name__", ""), "").split()
    return {
        key: kind.model_fields[key].get_default(call_default_factory=True)
        for key in getattr(ours, "model_fields", ())
        if key not in first
    }


def _as_json(value: Any) -> Any:
    if isinstance(value, BaseModel):
        kind = type(value)
        return [kind.__name__, getattr(kind, "version", None), deciding_values(value)]
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"A {type(value).__name__} cannot be part of a fingerprint.")
