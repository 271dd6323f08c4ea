"""Holds the registries of sources, condition parts and analyses. `frontends` has the models'."""

from __future__ import annotations

from _neurafe.registry import Registry
from analysis.base import Analysis
from analysis.builtin import BUILTIN_ANALYSES
from recordings.conditions.condition import builtin_parts
from recordings.conditions.disturbance import ConditionPart
from recordings.files.source import FileSource
from recordings.source import Source
from recordings.synthetic.source import MearecSource

SOURCES: Registry[Source] = Registry(
    "source", Source, "neurafe.sources", lambda: {"mearec": MearecSource, "file": FileSource}
)
CONDITION_PARTS: Registry[ConditionPart] = Registry(
    "condition part", ConditionPart, "neurafe.conditions", builtin_parts
)
ANALYSES: Registry[Analysis] = Registry(
    "analysis", Analysis, "neurafe.analyses", lambda: BUILTIN_ANALYSES
)
