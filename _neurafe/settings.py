"""Defines the base class of all settings, and the error for a setting that is wrong."""

from __future__ import annotations

from pathlib import Path

from pydantic import BaseModel, ConfigDict

from _neurafe.paths import expand_path


class Settings(BaseModel):
    """A section of the experiment file. A field's docstring is its help text."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class SettingError(ValueError):
    """A setting that does not fit the files or the probe. The message gives cause and fix."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key
        """The dotted path of the setting within its section."""
        self.message = message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


def setting_path(key: str, text: str | Path, folder: Path) -> str:
    """Return `expand_path`'s result, or raise its error as a `SettingError` for `key`."""
    try:
        return expand_path(text, folder)
    except ValueError as error:
        raise SettingError(key, str(error)) from error
