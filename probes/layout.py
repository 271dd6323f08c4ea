"""Builds regular probes from a few parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from _neurafe.settings import Settings
from probes.contacts import MAX_CONTACTS, make_group, make_probe

if TYPE_CHECKING:
    from probeinterface import ProbeGroup


class ProbeLayout(Settings):
    """A regular probe. Channels count along each row, from the tip up, shank after shank."""

    layout: Literal["grid", "staggered", "tetrodes"] = "grid"
    """`staggered` lifts every other column by half a pitch; `tetrodes` puts a square of four
    contacts at each point of the grid."""
    rows: int = Field(1, ge=1, le=MAX_CONTACTS)
    """Number of contacts, or of tetrodes, along each shank."""
    columns: int = Field(1, ge=1, le=MAX_CONTACTS)
    """Number of contacts, or of tetrodes, across each shank."""
    pitch_um: float = Field(25.0, ge=1, le=10_000)
    """Distance between contacts along the shank."""
    column_pitch_um: float | None = Field(None, ge=1, le=10_000)
    """Distance between contacts across the shank. Leave it out to use `pitch_um`."""
    tetrode_pitch_um: float = Field(150.0, ge=2, le=10_000)
    """Distance between the centres of tetrodes."""
    shanks: int = Field(1, ge=1, le=1024)
    """Number of shanks, side by side."""
    shank_pitch_um: float = Field(250.0, ge=1, le=10_000)
    """Distance between the centres of shanks."""

    @field_validator("layout", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        tetrodes = self.layout == "tetrodes"
        count = self.rows * self.columns * self.shanks * (4 if tetrodes else 1)
        if count > MAX_CONTACTS:
            raise ValueError(f"This layout has {count} contacts; the limit is {MAX_CONTACTS}.")
        if tetrodes and self.tetrode_pitch_um <= max(self._steps_um):
            raise ValueError("The tetrodes overlap: raise tetrode_pitch_um above their own pitch.")
        width_um = np.ptp(self._shank_um()[:, 0])
        if self.shanks > 1 and self.shank_pitch_um <= width_um:
            raise ValueError(f"The shanks overlap: raise shank_pitch_um above {width_um:g}.")
        return self

    def build(self) -> ProbeGroup:
        shank_um = self._shank_um()
        shanks = np.repeat(np.arange(self.shanks), len(shank_um))
        positions_um = np.tile(shank_um, (self.shanks, 1))
        positions_um[:, 0] += shanks * self.shank_pitch_um
        width_um = min(self._steps_um) / 2
        return make_group([make_probe(positions_um, shanks=shanks, width_um=width_um)])

    @property
    def _steps_um(self) -> tuple[float, float]:
        return self.column_pitch_um or self.pitch_um, self.pitch_um

    def _shank_um(self) -> np.ndarray:
        """Return the positions of the contacts on one shank."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        lift = column % 2 / 2 if self.layout == "staggered" else 0.0
        grid = np.column_stack([column, row + lift])
        if self.layout != "tetrodes":
            return grid * self._steps_um
        square_um = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * self._steps_um
        return (grid[:, np.newaxis] * self.tetrode_pitch_um + square_um).reshape(-1, 2)
