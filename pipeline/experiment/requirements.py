"""Makes the section `requirements`, which has a limit for each metric and names the cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field, create_model

from _neurafe.settings import SettingError, Settings
from _neurafe.wording import did_you_mean
from analysis.cost.costs import DATA_RATE
from analysis.metrics import Metric


class Requirements(Settings):
    """Limits that a front end must keep in every recording and condition to pass."""

    metrics: ClassVar[Sequence[Metric]]

    def limits(self) -> dict[Metric, float]:
        """Return the limits that are set."""
        given = {metric: getattr(self, metric.requirement) for metric in self.metrics}
        return {metric: limit for metric, limit in given.items() if limit is not None}

    def judge_among(self, analyses: Mapping[str, Mapping[str, Any]]) -> str | None:
        """Return the sorter that `judged_by` names. Raise `SettingError` if no analysis has it."""
        if (given := dict(self)["judged_by"]) is None:
            return None
        names = {name.lower(): name for each in analyses.values() for name in sorters_of(each)}
        if given.lower() not in names:
            known = f" Give one of {', '.join(names.values())}." if names else " Add `sorting`."
            hint = did_you_mean(given, names.values())
            raise SettingError("judged_by", f"No analysis has a sorter {given!r}.{hint}{known}")
        return names[given.lower()]

    @property
    def cost(self) -> Metric:
        return next(each for each in self.metrics if each.cost == dict(self)["cheapest_by"])

    @property
    def fidelity(self) -> Metric | None:
        """The metric that the user has chosen to rank by."""
        return next((each for each in self.metrics if each.column == dict(self)["rank_by"]), None)


def sorters_of(settings: Mapping[str, Any]) -> dict[str, str | None]:
    """Return, from an analysis's settings as JSON, the sorter behind each name that it lists."""
    listed = settings.get("sorters")  # A user's analysis may mean anything by this key.
    if not isinstance(listed, list):
        return {}
    entries = (each if isinstance(each, dict) else {"name": each} for each in listed)
    return {str(each.get("name")): each.get("sorter", each.get("name")) for each in entries}


def requirements_for(metrics: Sequence[Metric]) -> type[Requirements]:
    """Return the class of the section `requirements`, with a key for each of these metrics."""
    fields: dict[str, Any] = {}
    for metric in metrics:
        bounds: dict[str, Any] = {str(bound): value for bound, value in metric.limits.items()}
        label = f"{metric.label}, per channel" if metric.cost else metric.label
        meaning = f"{label}. {metric.definition}"
        fields[metric.requirement] = float | None, Field(None, description=meaning, **bounds)
    one_of: Any = Literal
    fields["cheapest_by"] = (
        one_of[tuple(metric.cost for metric in metrics if metric.cost)],
        Field(
            DATA_RATE.cost,
            description="The cost that ranks the designs that pass, and the horizontal axis of the "
            "Pareto front.",
        ),
    )
    fields["rank_by"] = (
        one_of[tuple(metric.column for metric in metrics if not metric.cost)] | None,
        Field(
            None,
            description="The measure of fidelity for the opening, the ranking and the Pareto "
            "front. Left out, it is the most telling one that was measured.",
        ),
    )
    fields["judged_by"] = (
        str | None,
        Field(
            None,
            description="The name of the sorter whose results decide between the front ends. Left "
            "out, it is the first of `sorters`.",
        ),
    )
    kind = create_model(
        "Requirements", __base__=Requirements, __doc__=Requirements.__doc__, **fields
    )
    kind.metrics = metrics
    return kind
