"""A calibration is one sorter's curve, with the ranges within which it holds."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, JsonValue, ValidationError

from _neurafe.settings import Settings
from _neurafe.text import read_text
from analysis.neuron_yield.curve import Curve
from analysis.spikes.preprocessing import Preprocessing

SHIPPED_SORTERS = ("tridesclous2", "spykingcircus2", "mountainsort5")
_SHIPPED = Path(__file__).with_name("calibrations")


class Calibration(Settings):
    """A calibration is the file that `neurafe calibrate` writes for one sorter."""

    format_version: Literal[1] = 1
    """The version of this file's format."""
    sorter: str = Field(min_length=1)
    """The sorter's name in the tables."""
    parameters: dict[str, JsonValue] = Field(default_factory=dict)
    """The parameters that the sorter was given, where they were not its defaults."""
    versions: dict[str, str] = Field(default_factory=dict)
    """The versions of the packages that did the sorting."""
    preprocessing: Preprocessing = Preprocessing()
    """The preprocessing that the signals had before they were sorted."""
    curve: Curve
    """The fitted curve that gives a neuron's accuracy."""
    ranges: dict[str, tuple[float, float]]
    """The least and the greatest noise, drift and so on among the fitted cases. An estimate for a
    case far outside them is flagged."""
    units: int = Field(ge=0)
    """The number of simulated neurons that the curve was fitted to."""
    variance_explained: float
    """The share of the variance in accuracy that the fit explains."""
    kept_error_points: float = Field(ge=0)
    """The RMS difference between estimate and sorter in the percentage of neurons kept, over the
    fitted cases."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(read_text(path))
        except ValidationError as error:
            raise ValueError(
                f"{path} is not a calibration. Give a file that `neurafe calibrate` wrote."
            ) from error


@cache
def shipped_calibration(sorter: str) -> Calibration:
    return Calibration.read(_SHIPPED / f"{sorter}.json")
