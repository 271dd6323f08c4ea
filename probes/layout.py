"""Builds regular probes from a few parameters."""

from __future__ import annotations

import math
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
    width_um: float | None = Field(None, ge=1, le=100_000)
    """Width of a fixed shank, in place of `columns`. It holds as many whole pitches as fit."""
    length_um: float | None = Field(None, ge=1, le=100_000)
    """Length of a fixed shank, in place of `rows`. Give it together with `width_um`."""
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
        if (self.width_um is None) != (self.length_um is None):
            raise ValueError("A fixed shank needs both width_um and length_um.")
        if self.is_fixed_shank and (tetrodes or self.rows * self.columns > 1):
            raise ValueError("width_um and length_um cannot go with rows, columns or tetrodes.")
        count = math.prod(self._columns_and_rows) * self.shanks * (4 if tetrodes else 1)
        if count > MAX_CONTACTS:
            raise ValueError(f"This layout has {count} contacts; the limit is {MAX_CONTACTS}.")
        if tetrodes and self.tetrode_pitch_um <= max(self._steps_um):
            raise ValueError("The tetrodes overlap: raise tetrode_pitch_um above their own pitch.")
        width_um = self.width_um or np.ptp(self._shank_um()[:, 0])
        if self.shanks > 1 and self.shank_pitch_um <= width_um:
            raise ValueError(f"The shanks overlap: raise shank_pitch_um above {width_um:g}.")
        return self

    @property
    def is_fixed_shank(self) -> bool:
        return self.width_um is not None

    def tiled_at(self, pitch_um: float) -> ProbeGroup:
        """Return the same shank with as many contacts as it holds at another pitch."""
        scale = pitch_um / self.pitch_um
        across_um = self.column_pitch_um and scale * self.column_pitch_um
        other = self.model_copy(update={"pitch_um": pitch_um, "column_pitch_um": across_um})
        if (count := math.prod(other._columns_and_rows) * self.shanks) > MAX_CONTACTS:
            raise ValueError(
                f"{pitch_um:g} µm gives {count} contacts; the limit is {MAX_CONTACTS}."
            )
        return other.build()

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

    @property
    def _columns_and_rows(self) -> tuple[int, int]:
        if self.width_um is None or self.length_um is None:
            return self.columns, self.rows
        fitting = np.array([self.width_um, self.length_um]) / self._steps_um
        columns, rows = np.maximum(np.floor(fitting.round(6)), 1)
        return int(columns), int(rows)

    def _shank_um(self) -> np.ndarray:
        """Return the positions of the contacts on one shank."""
        columns, rows = self._columns_and_rows
        row, column = np.divmod(np.arange(rows * columns), columns)
        lift = column % 2 / 2 if self.layout == "staggered" else 0.0
        grid = np.column_stack([column, row + lift])
        if self.is_fixed_shank:  # Centred, so that it lies in the same place at every pitch.
            return (grid - grid.max(axis=0) / 2) * self._steps_um
        if self.layout != "tetrodes":
            return grid * self._steps_um
        square_um = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * self._steps_um
        return (grid[:, np.newaxis] * self.tetrode_pitch_um + square_um).reshape(-1, 2)
