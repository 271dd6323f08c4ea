"""Carries out `assumptions: vary`, which tries both ends of each assumed parameter's range."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pipeline.experiment.checker import Checker
from pipeline.experiment.study import Design, SweepPoint
from pipeline.experiment.sweeps import point_name


def at_the_ends(name: str, design: Design, checker: Checker) -> Iterator[tuple[SweepPoint, Design]]:
    """Yield one copy of the design for each end of each assumed parameter's range."""
    if not design.varies_assumptions or design.ranges:
        return
    model, assumed = design.model, design.model.open_assumptions()
    if not assumed:
        checker.warn("has no assumed parameter left to vary.", "assumptions")
    for parameter, origin in assumed.items():
        for end in (end for end in origin.plausible or () if end != getattr(model, parameter)):
            values = {parameter: end}
            try:
                other = design.changed(values)
            except ValueError:
                checker.warn(f"leaves out {parameter}: {end}, which these settings exclude.")
            else:
                point = SweepPoint("assumption", point_name(name, values), name, values)
                yield point, replace(other, varies_assumptions=False)
