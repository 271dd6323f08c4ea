"""An experiment with its sweeps, globs and defaults worked out: what the planner is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from _neurafe.settings import SettingError
from frontends.model import Cost, FrontEnd
from frontends.specification import Specification
from recordings.source import Recording

if TYPE_CHECKING:
    from analysis.base import Analysis
    from analysis.metrics import Metric
    from pipeline.experiment.declarations import Declarations
    from pipeline.experiment.ranges import Range
    from pipeline.experiment.requirements import Requirements
    from pipeline.experiment.schema import Experiment
    from recordings.conditions.condition import Condition

OWN = "yours"
"""The evidence for a power that the experiment gives."""


@dataclass(frozen=True)
class Design:
    """One front end."""

    model: FrontEnd
    model_name: str
    """A registered name, or `module:Class`."""
    user_cost: dict[str, Any]
    """What the entry gives under `cost`."""
    varies_assumptions: bool = False
    ranges: tuple[Range, ...] = ()
    """With any, it stands for the designs that a search has yet to choose from."""
    _specifications: dict[float, Specification] = field(
        init=False, compare=False, default_factory=dict
    )

    @property
    def cost(self) -> Cost:
        """The user's own figures, or else the paper's if this is the paper's chip."""
        cost, own = self.model.cost(), self.user_cost
        if "power_uw" in own:
            cost = Cost(own["power_uw"], cost.area_mm2, cost.supply_v, evidence=OWN)
        return replace(cost, area_mm2=own.get("area_mm2", cost.area_mm2))

    @property
    def sends_bitstream(self) -> bool:
        return self.user_cost.get("sends") == "bitstream"

    def changed(self, values: Mapping[str, Any]) -> Design:
        """With these parameters fixed. Raises ValueError if the model refuses them."""
        given = {key: getattr(self.model, key) for key in self.model.model_fields_set}
        return replace(self, model=type(self.model).model_validate({**given, **values}), ranges=())

    def check(self, source_rate_hz: float) -> None:
        """Raises ValueError if it cannot work on such a source."""
        self.model.coded_format(source_rate_hz)
        if self.sends_bitstream and self.model.lossless_order is not None:
            raise SettingError("cost.sends", "The lossless coder needs codes. Remove one of them.")
        if self.sends_bitstream and not self.specification(source_rate_hz).bitstream:
            raise SettingError(
                "cost.sends", "It has no modulator, and so no bitstream. Remove this."
            )

    def specification(self, source_rate_hz: float) -> Specification:
        """Worked out once, since cases.csv is written again as each case ends."""
        if source_rate_hz not in self._specifications:
            self._specifications[source_rate_hz] = self.model.specification(source_rate_hz)
        return self._specifications[source_rate_hz]

    def settings(self) -> dict[str, Any]:
        """The entry under `frontends` that makes it, with every default, as JSON."""
        parameters = self.model.model_dump(mode="json")
        settings = {"model": self.model_name, **parameters, "cost": self.user_cost}
        if search := {each.parameter: [each.low, each.high] for each in self.ranges}:
            return {key: settings[key] for key in settings if key not in search} | {
                "search": search
            }
        return settings


@dataclass(frozen=True)
class SweepPoint:
    """One of the front ends or conditions that `sweep`, `search` or `assumptions: vary` makes."""

    kind: Literal["frontend", "condition", "assumption", "finalist"]
    name: str
    family: str
    """The name of the entry that holds the sweep, or of the front end that is varied."""
    values: dict[str, Any]
    """By the dotted path of each swept parameter."""


@dataclass(frozen=True)
class Searches:
    """What all the searches of a study share."""

    designs: dict[str, Design]
    """By entry. Under `Study.frontends` each gives way to its finalists."""
    recordings: dict[str, Recording]
    """Those that designs are tried on, by the name of the study's own that each stands for."""
    analyses: dict[str, Analysis]
    """Those that every design goes through."""
    limits: dict[Metric, float]
    """The requirements that these can judge."""


@dataclass(frozen=True)
class Study:
    """A checked experiment. Its cases are recordings × conditions × front ends."""

    experiment: Experiment
    folder: Path
    """Where relative paths start, and where the modules of the user's own parts lie."""
    file: Path | None
    """None for an experiment that was given as a dict."""
    output: Path
    cache_dir: Path
    recordings: list[Recording]
    entries: dict[str, str]
    """The entry under `recordings` that made each recording."""
    conditions: dict[str, Condition]
    frontends: dict[str, Design]
    analyses: dict[str, Analysis]
    declarations: Declarations
    requirements: Requirements
    sweeps: list[SweepPoint]
    warnings: list[str]
    searches: Searches | None = None

    def parts(self) -> list[object]:
        """All that may be of the user's own making."""
        return [
            *self.recordings,
            *(
                part
                for condition in self.conditions.values()
                for part in condition.parts().values()
            ),
            *(design.model for design in self.frontends.values()),
            *self.analyses.values(),
        ]

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as JSON."""
        return self.experiment.model_dump(mode="json", exclude={"output"}) | {
            "conditions": {
                name: condition.model_dump(mode="json")
                for name, condition in self.conditions.items()
            },
            "frontends": {name: design.settings() for name, design in self.frontends.items()},
            "analyses": {
                name: analysis.model_dump(mode="json") for name, analysis in self.analyses.items()
            },
            "requirements": self.requirements.model_dump(mode="json"),
        }
