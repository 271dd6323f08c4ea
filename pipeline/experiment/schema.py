"""The sections of an experiment file. Sources, models and analyses bring their own settings."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from _neurafe.settings import Settings
from analysis.cost.power import LINK_PJ_PER_BIT
from pipeline.experiment.compute import Compute
from pipeline.experiment.declarations import Declarations
from pipeline.experiment.requirements import requirements_for

OurRequirements: Any = requirements_for(Declarations().metrics)
"""A user's analyses add further keys."""
DEFAULT_ANALYSES = ("correlation", "redundancy", "reconstruction", "sorting")


class OwnCost(Settings):
    """Your own figures for one channel. They replace the paper's in tables and report."""

    power_uw: float | None = Field(None, gt=0, le=1e6)
    """Power per channel."""
    area_mm2: float | None = Field(None, gt=0, le=1e3)
    """Area per channel."""
    sends: Literal["codes", "bitstream"] = "codes"
    """A modulator is charged for its decimator, or for sending the whole bitstream."""


class FrontEndEntry(Settings):
    """What every entry under `frontends` takes, beside its model's parameters."""

    model: str = Field(min_length=1)
    """A name that `neurafe models` lists, or `module:Class` for a model of your own."""
    cost: OwnCost = OwnCost()
    """Your own power and area; the paper's are shown only for the paper's chip."""
    assumptions: Literal["default", "vary"] = "default"
    """`vary` also runs it at both ends of the range of each assumed parameter that is not set."""
    search: dict[str, Any] | None = None
    """Parameters with a range each, such as `{bits: [6, 14]}`. The run looks for the cheapest
    design within them that meets the `requirements`."""


class SearchEffort(Settings):
    """How hard each `search` looks."""

    designs: int | None = Field(None, ge=2, le=1000)
    """How many it tries; null is 16 for each parameter, and 8 more."""
    at_once: int = Field(8, ge=1, le=256)
    """Designs in one round, and so the workers that one search keeps busy."""
    duration_s: float = Field(10.0, ge=0.1, le=1e4)
    """The most of a recording that a design is tried on."""
    tissues: int = Field(3, ge=1, le=100)
    """The most tissues of one entry that a design is tried on; never more than the entry has."""
    recordings: int = Field(4, ge=1, le=1000)
    """The most pitches or files of one entry that a design is tried on, evenly spread."""


class Experiment(Settings):
    """An experiment: every recording, under every condition, through every front end."""

    seed: int = Field(0, ge=0, le=2**32 - 1)
    """Fixes every random draw: neurons, artifacts, circuit noise, mismatch and sorters."""
    output: Path = Path("results")
    """The folder for stores, tables and report."""
    recordings: dict[str, Any]
    """The neural signals, by name."""
    conditions: dict[str, Any] = Field({"clean": {}})
    """What is added to each recording at the electrodes, by name."""
    frontends: dict[str, Any]
    """The circuits to compare, by name."""
    analyses: dict[str, Any] = Field({name: {} for name in DEFAULT_ANALYSES})
    """What to measure; `{}` is nothing. One that does not apply to a case is skipped there."""
    requirements: OurRequirements = OurRequirements()
    """Limits by which the report passes or fails each front end."""
    search: SearchEffort = SearchEffort()
    """For the front ends that have a `search`."""
    link_pj_per_bit: float = Field(LINK_PJ_PER_BIT, ge=0, le=1e6)
    """The energy of sending one bit, for the estimate of power; the default is a wideband radio."""
    compute: Compute = Compute()
    """Where the work runs."""
