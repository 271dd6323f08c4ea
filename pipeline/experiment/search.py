"""What a study's searches try their designs on and judge them by, and what their finalists are."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.base import Analysis
from analysis.builtin import BUILTIN_ANALYSES
from analysis.cost.costs import AREA, POWER
from analysis.metrics import Metric
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.sorting.summary import FOUND
from frontends.signals import FILLED
from pipeline.experiment.assumptions import at_the_ends
from pipeline.experiment.checker import Checker
from pipeline.experiment.declarations import analyses_behind
from pipeline.experiment.requirements import Requirements
from pipeline.experiment.study import Design, Searches, Study, SweepPoint
from recordings.source import Recording, Source

FINALISTS_MARGINS = (0.0, 1 / 6, 1 / 3, 2 / 3)
"""Each finalist is the cheapest design that keeps every limit by so much of `margin_unit`. The
first has none to spare, and so fails on every second fresh tissue."""


def margin_unit(metric: Metric, limit: float) -> float:
    """A clear difference in this figure."""
    return metric.resolution or abs(limit) / 10 or 1.0


def finalist_names(entry: str) -> list[str]:
    return [f"{entry}_{place + 1}" for place in range(len(FINALISTS_MARGINS))]


def pool_of(name: str, recording: Recording, study: Study) -> str:
    """The same for recordings that differ only in their tissue."""
    return name if recording.tissue is None else f"{study.entries[name]} at {recording.pitch_um}"


def with_needed(analyses: dict[str, Analysis], requirements: Requirements) -> dict[str, Analysis]:
    """A search cannot do without the analyses behind its limits, so it adds those missing."""
    analyses = dict(analyses)
    for metric in (*requirements.limits(), requirements.cost):
        if not any(metric in each.metrics for each in analyses.values()):
            analyses |= {name: BUILTIN_ANALYSES[name]() for name in analyses_behind(metric)[:1]}
    return analyses


def with_searches(study: Study, sources: Mapping[str, Source], checker: Checker) -> Study:
    """Tells the checker if the requirements give the searches nothing to go by."""
    designs = {name: design for name, design in study.frontends.items() if design.ranges}
    if not designs:
        return study
    required, cost = study.requirements.limits(), study.requirements.cost
    wanted = {*required, cost, NEURONS_KEPT}
    analyses = {
        name: analysis
        for name, analysis in study.analyses.items()
        if wanted & {*analysis.metrics} and _is_quick(analysis)
    }
    measured = {metric for analysis in analyses.values() for metric in analysis.metrics}
    measured |= {each for each in wanted if each.table == "cases" and each is not AREA}
    limits = {metric: limit for metric, limit in required.items() if metric in measured}
    here = checker.within("requirements")
    if all(metric.cost for metric in limits):
        here.refuse(
            f"The search of {next(iter(designs))} needs a limit on fidelity that takes no sorter "
            f"to judge, such as {NEURONS_KEPT.requirement}: 90."
        )
    if cost not in measured:
        here.refuse(
            f"A search cannot work out {cost.noun}. Choose power or data_rate.", "cheapest_by"
        )
    for name, design in designs.items():
        if NEURONS_KEPT in limits and _has_gaps(design, study):
            here.refuse(
                f"{name} sends only parts of the signal, so the estimate of neurons does not apply "
                f"to it. Add `detection` to the analyses, and limit {FOUND.requirement}.",
                NEURONS_KEPT.requirement,
            )
        if cost is POWER and "power_uw" in design.user_cost:
            here.refuse(
                f"All designs of {name} would have the one power that its `cost` gives. Remove "
                "that, or choose estimated_power.",
                "cheapest_by",
            )
    recordings = _recordings(study, sources, checker)
    return replace(study, searches=Searches(designs, recordings, analyses, limits))


def with_finalists(study: Study, chosen: Mapping[str, list[dict[str, Any]]]) -> Study:
    """The study in which these searches have given way to designs with these values."""
    frontends: dict[str, Design] = {}
    points = list(study.sweeps)
    for entry, design in study.frontends.items():
        if entry not in chosen:
            frontends[entry] = design
        for name, values in zip(finalist_names(entry), chosen.get(entry, ()), strict=False):
            frontends[name] = design.changed(values)
            points.append(SweepPoint("finalist", name, entry, values))
            for point, other in at_the_ends(name, frontends[name], Checker(study.folder)):
                frontends[point.name] = other
                points.append(point)
    points = [each for each in points if each.kind != "frontend" or each.name not in chosen]
    return replace(study, frontends=frontends, sweeps=points)


def _has_gaps(design: Design, study: Study) -> bool:
    with suppress(ValueError):  # a damaged file fails its own cases
        for recording in study.recordings[:1]:
            rate_hz = recording.layout().sampling_rate_hz
            return FILLED in design.model.output_format(rate_hz).side_outputs
    return False


def _is_quick(analysis: Analysis) -> bool:
    stages = analysis.stages()
    return len(stages) == 1 and not stages[0].is_long and not stages[0].earlier


def _recordings(
    study: Study, sources: Mapping[str, Source], checker: Checker
) -> dict[str, Recording]:
    effort, seed = study.experiment.search, study.experiment.seed
    chosen: dict[str, Recording] = {}
    for entry, source in sources.items():
        names = [name for name, own in study.entries.items() if own == entry]
        try:
            others = source.for_search(entry, study.folder, seed, effort.duration_s, effort.tissues)
        except ValueError as error:
            checker.within("search", "duration_s").refuse(f"with the recording {entry}: {error}")
            continue
        pools: dict[str, dict[str, Recording]] = {}
        for name, recording in zip(names, others, strict=False):
            with suppress(ValueError):  # a damaged file fails its own cases
                recording.layout()
                recording.name = f"{name} (search)"
                pools.setdefault(pool_of(name, recording, study), {})[name] = recording
        every = list(pools.values())
        for place in np.linspace(0, len(every) - 1, min(len(every), effort.recordings)):
            chosen |= every[round(place)]
    return chosen
