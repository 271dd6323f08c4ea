"""search.csv, with every design that was tried, and search_relaxed.csv."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pipeline.experiment.search import finalist_names
from pipeline.plan.graph import Node, Plan, Status
from pipeline.search.jobs import Goal, Tried, result_of

if TYPE_CHECKING:
    from analysis.subject import Tables

_FIRST, _LAST = ["frontend", "design", "round"], ["passes", "finalist", "flag", "error"]


def search_tables(plan: Plan) -> Tables:
    import pandas as pd

    designs, relaxed = pd.DataFrame(_designs(plan)), pd.DataFrame(_relaxed(plan))
    if designs.empty or plan.study.searches is None:
        return {}
    ranges = (each for design in plan.study.searches.designs.values() for each in design.ranges)
    measured = designs.drop(columns=_LAST).dropna(axis="columns", how="all")
    columns = dict.fromkeys([*_FIRST, *(each.parameter for each in ranges), *measured, *_LAST])
    tables = {"search": designs.reindex(columns=list(columns))}
    return tables if relaxed.empty else tables | {"search_relaxed": relaxed}


def _designs(plan: Plan) -> Iterator[dict[str, Any]]:
    for entry, search in plan.searches.items():
        assert plan.study.searches is not None
        shared, finalists = plan.study.searches, _result(search.choice).get("finalists", [])
        goal = Goal(shared.designs[entry], shared.limits, plan.study.requirements.cost)
        trials = ((number, _result(node)) for number, node in search.trials)
        for place, (number, tried) in enumerate((each for each in trials if each[1]), 1):
            named = zip(finalist_names(entry), finalists, strict=False)
            yield {
                "frontend": entry,
                "design": place,
                "round": number,
                **tried["values"],
                **tried.get("figures", {}),
                "passes": bool((goal.history([tried]).margins >= 0).all()),
                "finalist": next((name for name, own in named if own == tried["values"]), None),
                "flag": tried.get("flag") or None,
                "error": tried.get("error"),
            }


def _relaxed(plan: Plan) -> Iterator[dict[str, Any]]:
    for entry, search in plan.searches.items():
        for tried in filter(None, map(_result, search.eased)):
            [(parameter, value)] = tried["change"].items()
            yield {
                "frontend": finalist_names(entry)[tried["finalist"]],
                "line": tried["line"],
                "relaxed_to": tried.get("specification", {}).get(tried["line"]),
                "parameter": parameter,
                "value": value,
                **tried.get("figures", {}),
                "flag": tried.get("flag") or None,
                "error": tried.get("error"),
            }


def _result(node: Node) -> Tried:
    return result_of(node.job.path) if node.status is Status.DONE else {}
