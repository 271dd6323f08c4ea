"""A value that a paper publishes, beside the value that our model gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

Label = Literal["predicted", "calibrated", "consistency", "disputed", "quoted"]
Evidence = Literal["silicon", "simulation", "theory", "assumption"]
"""The origin of the published value."""


@dataclass(frozen=True)
class Tolerance:
    """The distances below and above the paper's value within which ours must lie."""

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
    """A known reason why the model does not reach a published value."""

    cause: str
    between: tuple[float, float]
    """The range in which that cause puts our value. Outside it, the comparison fails."""


@dataclass(frozen=True)
class PublishedValue:
    """A value from a paper, with ours and the tolerance between them."""

    model: str
    name: str
    unit: str
    label: Label
    """The kind of comparison. `predicted`: no parameter was tuned to the value, and the tolerance
    is two-sided. `calibrated`: a parameter was tuned to it, but ours is still measured.
    `consistency`: it is a bound, a count, theory, or arithmetic on calibrated values. `disputed`:
    the paper disagrees with itself. `quoted`: it is not simulated."""
    paper: float
    ours: float | None = None
    tolerance: Tolerance | None = None
    note: str = ""
    known_miss: KnownMiss | None = None
    evidence: Evidence = "theory"

    def __post_init__(self) -> None:
        is_quoted = self.label == "quoted"
        if (self.ours is None) != is_quoted or (self.tolerance is None) != is_quoted:
            raise ValueError(f"{self.name} must be judged by `ours` and `tolerance` unless quoted.")
        is_one_sided = self.tolerance and math.inf in (self.tolerance.below, self.tolerance.above)
        if self.label == "predicted" and is_one_sided:
            raise ValueError(f"{self.name} is one-sided, so its label is consistency.")

    @property
    def verdict(self) -> Literal["pass", "known miss", "fail", "not judged"]:
        if self.ours is None or self.tolerance is None:
            return "not judged"
        if self.tolerance.admits(self.ours, self.paper):
            return "pass"
        miss = self.known_miss
        return "known miss" if miss and miss.between[0] <= self.ours <= miss.between[1] else "fail"
