"""A published figure beside ours."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

Label = Literal["predicted", "calibrated", "quoted", "disputed"]


@dataclass(frozen=True)
class Tolerance:
    """How far below and above the paper's value ours may lie."""

    below: float
    above: float
    text: str
    relative: bool = False

    def admits(self, ours: float, paper: float) -> bool:
        scale = abs(paper) if self.relative else 1.0
        return -self.below * scale <= ours - paper <= self.above * scale


def within(amount: float) -> Tolerance:
    return Tolerance(amount, amount, f"±{amount:g}" if amount else "exact")


def within_percent(percent: float) -> Tolerance:
    return Tolerance(percent / 100, percent / 100, f"±{percent:g}%", relative=True)


AT_LEAST = Tolerance(0, math.inf, "at least")
AT_MOST = Tolerance(math.inf, 0, "at most")


@dataclass(frozen=True)
class KnownMiss:
    """A figure that the model does not reach, for a reason that we found."""

    cause: str
    between: tuple[float, float]
    """Where that cause puts our value. Outside it the figure fails like any other."""


@dataclass(frozen=True)
class Figure:
    model: str
    name: str
    unit: str
    label: Label
    """Predicted: no parameter was tuned to it. Calibrated: one was, but it is still measured.
    Quoted: not simulated. Disputed: the paper disagrees with itself."""
    paper: float
    ours: float | None = None
    tolerance: Tolerance | None = None
    note: str = ""
    known_miss: KnownMiss | None = None

    def __post_init__(self) -> None:
        if self.label in ("predicted", "calibrated") and None in (self.ours, self.tolerance):
            raise ValueError(f"{self.name} is {self.label}, so it needs a value and a tolerance.")

    @property
    def verdict(self) -> Literal["pass", "known miss", "fail", "not judged"]:
        if self.ours is None or self.tolerance is None:
            return "not judged"
        if self.tolerance.admits(self.ours, self.paper):
            return "pass"
        miss = self.known_miss
        return "known miss" if miss and miss.between[0] <= self.ours <= miss.between[1] else "fail"
