"""A named sorter is one entry under `sorters` that has settings of its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, JsonValue, PrivateAttr, ValidationInfo, model_validator

from _neurafe.settings import SettingError, Settings, setting_path
from analysis.sorting.sorters import check_motion_preset, checked_parameters
from analysis.spikes.preprocessing import Preprocessing
from analysis.subject import CASE_COLUMNS

_PLACEHOLDER = re.compile(r"(?<!\$)\{(\w*)\}")


class NamedSorter(Settings):
    """A sorter with settings of its own, or sortings that were made elsewhere."""

    name: str = Field("", max_length=200)
    """Its name in the tables and the report. Leave it out to take that of `sorter`."""
    sorter: str | None = None
    """The sorter to run, by its name in SpikeInterface. Leave it out if `name` is that."""
    parameters: dict[str, JsonValue] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Its parameters. They are laid over any that the section's `parameters` give this sorter."""
    preprocessing: Preprocessing | None = None
    """Its own preprocessing. Keys that are left out are those of the section's `preprocessing`."""
    sweep: dict[str, JsonValue] | list[dict[str, JsonValue]] | None = None
    """Parameters with a list of values each, as in `{detect_threshold: [4, 6]}`. Each combination
    becomes a sorter. A key of the preprocessing is written as `preprocessing.common_reference`."""
    path: str | None = Field(None, min_length=1)
    """Where each case's sorting lies, if it was made elsewhere. `{recording}`, `{condition}` and
    `{frontend}` stand for the case's names."""
    _folder: Path = PrivateAttr(default_factory=Path)

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        if self.sweep:
            raise SettingError("sweep", "It works only in an experiment. List each sorter here.")
        if not (name := self.name.strip() or (self.sorter or "").lower()) or not name.isprintable():
            raise SettingError("name", "Give a name of printable characters.")
        if self.path is None:
            sorter = (self.sorter or name).lower()
            vars(self).update(name=name, sorter=sorter)  # the class is frozen
            return self
        if self.sorter or self.parameters:
            raise ValueError(
                "A sorting that has a `path` is not run. Give no sorter or parameters."
            )
        if unknown := sorted(self.placeholders - set(CASE_COLUMNS)):
            known = ", ".join(f"{{{each}}}" for each in CASE_COLUMNS)
            raise SettingError("path", f"{{{unknown[0]}}} stands for nothing. Use {known}.")
        if info.context:
            self._folder = info.context.get("folder", self._folder)
        setting_path("path", self.path, self._folder)
        return self

    @property
    def placeholders(self) -> set[str]:
        return set(_PLACEHOLDER.findall(self.path or ""))

    def path_of(self, case: Sequence[str]) -> Path:
        """Return where the sorting of a case lies, given its recording, condition and front end."""
        assert self.path is not None
        names = dict(zip(CASE_COLUMNS, case, strict=True))
        pattern = setting_path("path", self.path, self._folder)
        return self._folder / _PLACEHOLDER.sub(lambda found: names[found[1]], pattern)

    def within(self, parameters: dict[str, Any], preprocessing: Preprocessing) -> Self:
        """Return the sorter with the section's settings filled in, and its parameters checked."""
        own = self.preprocessing or Preprocessing()
        given = {key: getattr(own, key) for key in own.model_fields_set}
        chain, checked = preprocessing.model_copy(update=given), {}
        try:
            check_motion_preset(chain.motion_correction)
            if self.sorter:
                shared = parameters.get(self.sorter, {})
                checked = checked_parameters(self.sorter, self.parameters, shared)
        except ValueError as error:
            raise SettingError("sorters", f"{self.name}: {error}") from error
        return self.model_copy(update={"preprocessing": chain, "parameters": checked})
