"""Validates the sections of an experiment one by one, and gathers every mistake."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from _neurafe.settings import SettingError
from _neurafe.wording import did_you_mean
from pipeline.errors import Key, Mistake
from pipeline.experiment.shape import Shape, shape_of
from pipeline.experiment.simulator.tables import read_table
from pipeline.experiment.units import unit_doubts

Model = TypeVar("Model", bound=BaseModel)

_TYPING_HINTS = {
    r"-?\d+,\d+": "Write a decimal point, and no thousands separator; a list is [a, b].",
    r"-?[\d.]+ *[^\d\s,.]+": "Leave the unit out: it is the one that the key ends in.",
    r"[^,]+(,[^,]+)+": "Write a list in brackets: [a, b].",
}


@dataclass(frozen=True)
class Checker:
    """Records the mistakes and warnings of one section of the file."""

    folder: Path
    """The folder in which relative paths start and the user's modules lie."""
    locate: Callable[[Key], Key] = lambda key: key
    """The function that turns a key within the section into its key in the whole file."""
    mistakes: list[Mistake] = field(default_factory=list)
    warnings: list[Mistake] = field(default_factory=list)

    def within(self, *section: str | int) -> Checker:
        """Return the checker of a subsection. It records into the same lists."""
        return self.through(lambda key: (*section, *key))

    def through(self, relocate: Callable[[Key], Key]) -> Checker:
        """Return a checker whose keys `relocate` turns into keys of this section."""
        return Checker(
            self.folder, lambda key: self.locate(relocate(key)), self.mistakes, self.warnings
        )

    def refuse(self, message: str, *key: str | int) -> None:
        self.mistakes.append(Mistake(self.locate(key), message))

    def warn(self, message: str, *key: str | int) -> None:
        self.warnings.append(Mistake(self.locate(key), message))

    def refuse_setting(self, error: ValueError, context: str = "") -> None:
        """Record an error as a mistake, at the key that it names if it is a `SettingError`."""
        found = error if isinstance(error, SettingError) else SettingError("", str(error))
        self.refuse(context + found.message, *_parse_key(found.key))

    def section(self, value: Any) -> dict[str, Any] | None:
        """Return the value as a dict, which is empty for None. Refuse any other kind of value."""
        if value is None or isinstance(value, dict):
            return value or {}
        self.refuse(f"{_shown(value)} is not allowed. Give `key: value` lines here.")
        return None

    def validate(self, model: type[Model], value: Any, also: Sequence[str] = ()) -> Model | None:
        """Return the settings, or None if they have mistakes. The keys in `also` are skipped."""
        if (given := self.section(value)) is None:
            return None
        shape = shape_of(model)
        given = shape.tidy({name: item for name, item in given.items() if name not in also})
        context = {"folder": self.folder, "read_table": partial(read_table, self.folder)}
        try:
            settings = model.model_validate(given, context=context)
        except ValidationError as invalid:
            for key, error in _one_error_per_key(invalid.errors(), given).items():
                cause = error.get("ctx", {}).get("error")
                if isinstance(cause, SettingError):
                    self.within(*key).refuse_setting(cause)
                else:
                    self.refuse(_explain(error, key, shape, also), *key)
            return None
        for key, message in unit_doubts(given, shape):
            self.warn(message, *key)
        return settings


def split_key(dotted: str) -> list[str]:
    """Split a dotted key into its names. A leading `package.module:Class` stays in one piece."""
    module, colon, rest = dotted.rpartition(":")
    first, *others = rest.split(".")
    return [module + colon + first, *others]


def _parse_key(dotted: str) -> Key:
    return tuple(int(name) if name.isdecimal() else name for name in split_key(dotted) if name)


def _one_error_per_key(errors: list[ErrorDetails], given: Any) -> dict[Key, ErrorDetails]:
    """Return the most useful error for each key. A union gives one for each of its members."""
    by_key: dict[Key, ErrorDetails] = {}
    for error in errors:
        key = _key_of(error, given)
        if key not in by_key or error["type"] == "value_error":
            by_key[key] = error
    sections = {key[:length] for key in by_key for length in range(len(key))}
    return {key: error for key, error in by_key.items() if key not in sections}


def _key_of(error: ErrorDetails, value: Any) -> Key:
    """Return the error's key, without pydantic's labels for the members of unions."""
    key: list[str | int] = []
    for name in error["loc"]:
        in_list = isinstance(value, list) and isinstance(name, int) and name < len(value)
        if in_list or (isinstance(value, dict) and name in value):
            key.append(name)
            value = value[name]
    if error["type"] == "missing" and isinstance(value, dict):
        key.append(error["loc"][-1])
    return tuple(key)


def _explain(error: ErrorDetails, key: Key, root: Shape, also: Sequence[str]) -> str:
    """Return a message that says what is wrong with a value, and what is allowed."""
    shape, value = root.inside(key), error["input"]
    if error["type"] == "extra_forbidden":
        known = [*root.inside(key[:-1]).keys, *(also if len(key) == 1 else ())]
        listing = f"The keys here are {', '.join(known)}." if known else "There are none here."
        return f"unknown key.{did_you_mean(key[-1], known)} {listing}"
    if error["type"] == "missing" and isinstance(value, dict):
        return f"is missing. Give {shape.allowed()}. {shape.description}".strip()
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"].startswith("union_tag") or shape.allowed() == "anything":
        return f"{error['msg']}."
    hint = did_you_mean(value, [str(choice) for choice in shape.choices])
    if isinstance(value, str) and "number" in shape.allowed():
        hints = (text for form, text in _TYPING_HINTS.items() if re.fullmatch(form, value[:80]))
        hint = f" {next(hints, '')}".rstrip()
    keys = f" The keys are {', '.join(shape.keys)}." if shape.keys else ""
    return f"{_shown(value)} is not allowed. Give {shape.allowed()}.{hint}{keys}"


def _shown(value: Any) -> str:
    text = "an empty value" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
