"""A calibration turns how a spike stands out into one sorter's accuracy, within stated ranges."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, JsonValue, ValidationError
from scipy.special import expit

from _neurafe.settings import Settings
from _neurafe.text import read_text
from analysis.neuron_yield.visibility import TYPICAL_SNR, Visibility
from analysis.spikes.preprocessing import Preprocessing

SHIPPED_SORTERS = ("tridesclous2", "spykingcircus2", "mountainsort5")
_SHIPPED = Path(__file__).with_name("calibrations")
_TYPICAL_TROUGH_UV, _TYPICAL_SPREAD = 40.0, 3.0


class Curve(Settings):
    """The curve is accuracy = ceiling × logistic(intercept + the weighted features)."""

    ceiling: float = Field(0.9, ge=0, le=1)
    """The accuracy of the largest spikes."""
    intercept: float = 0.0
    """The log odds for a spike of 4.5 times the noise and 40 µV, which is seen on three contacts
    and has no other cells near it."""
    snr: float = 6.0
    """The weight of a spike's trough divided by the noise, after whitening."""
    trough: float = 0.0
    """The weight of the trough in µV. The smaller a spike is, the more cells have one like it."""
    spread: float = 0.0
    """The weight of the number of contacts that see a spike and so identify it."""
    crowding: float = 0.0
    """The weight of the visible cells per channel, with which a sorter may merge a neuron."""

    def accuracy(self, seen: Visibility) -> NDArray[np.float64]:
        odds = (
            self.intercept
            + self.snr * np.log(seen.snr / TYPICAL_SNR)
            + self.trough * np.log(seen.trough_uv / _TYPICAL_TROUGH_UV)
            + self.spread * np.log(seen.spread / _TYPICAL_SPREAD)
            + self.crowding * seen.crowding
        )
        return self.ceiling * expit(odds) * (1 - seen.lost_share)

    @classmethod
    def fit(cls, residuals: Callable[[Curve], NDArray[np.float64]]) -> Curve:
        """Return the curve that makes the sum of the squared `residuals` least."""
        from scipy.optimize import least_squares

        def curve(values: NDArray[np.float64]) -> Curve:
            return cls(**dict(zip(cls.model_fields, values.tolist(), strict=True)))

        start = np.array(list(dict(cls()).values()))
        bounds = [0, -50, 0, -20, -20, -20], [1, 50, 50, 20, 20, 20]
        return curve(least_squares(lambda x: residuals(curve(x)), start, bounds=bounds).x.round(3))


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
    """The least and the greatest noise, pitch and so on among the fitted cases. An estimate for a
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
