"""The jobs of a search. Each round's designs are a result on the disk, like any other, so the
whole search is planned before it starts, and a stopped one goes on where it was."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.errors import describe_error
from pipeline.experiment.search import FINALISTS_MARGINS, margin_unit
from pipeline.jobs.base import Job
from pipeline.output.json_files import read_json, write_json
from pipeline.search.optimizer import History, promising, spread_out
from pipeline.search.relaxing import eased
from pipeline.search.trial import Rig
from recordings.store import StoreError

if TYPE_CHECKING:
    from analysis.metrics import Metric
    from pipeline.experiment.study import Design

_RESULT = "search.json"
Tried = dict[str, Any]
"""A design's `values`, with what `Rig.measure` gave or the `error` that it raised."""


def result_of(folder: Path) -> dict[str, Any]:
    return read_json(folder / _RESULT)


@dataclass(frozen=True)
class Goal:
    """The cheapest design within the ranges that keeps the limits."""

    design: Design
    limits: dict[Metric, float]
    cost: Metric

    def history(self, tried: list[Tried]) -> History:
        def figures(metric: Metric) -> Any:
            return np.array([each.get("figures", {}).get(metric.column) for each in tried], float)

        ranges = self.design.ranges
        return History(
            np.array([[r.share(each["values"][r.parameter]) for r in ranges] for each in tried]),
            figures(self.cost),
            np.column_stack(
                [
                    metric.sign * (limit - figures(metric)) / margin_unit(metric, limit)
                    for metric, limit in self.limits.items()
                ]
            ),
            np.array([metric.table != "cases" for metric in self.limits]),
        )

    def ran(self, tried: list[Tried]) -> list[Tried]:
        """Those that have every figure."""
        return [each for each in tried if not self.missing(each)]

    def missing(self, tried: Tried) -> list[Metric]:
        figures = tried.get("figures", {})
        return [each for each in (*self.limits, self.cost) if figures.get(each.column) is None]


@dataclass
class _Step(Job):
    def run(self) -> None:
        result = self._result()
        with self._writing_folder() as draft:
            write_json(result, draft / _RESULT)

    def _result(self) -> dict[str, Any]:
        raise NotImplementedError


@dataclass
class Propose(_Step):
    """The designs of one round. They are fewer if no new ones are left."""

    goal: Goal
    trials: tuple[Path, ...]
    count: int
    seed: int

    def _result(self) -> dict[str, Any]:
        tried, ranges = _read(self.trials), self.goal.design.ranges
        seen, anywhere = [each["values"] for each in tried], spread_out(ranges, self.seed)
        favourites: Iterator[Iterator[dict[str, float]]] = itertools.repeat(iter(()))
        if len(self.goal.ran(tried)) > len(ranges):
            favourites = promising(ranges, self.goal.history(tried), len(tried), self.seed)
        for some in itertools.islice(favourites, self.count):
            new = (each for each in itertools.chain(some, anywhere) if each not in seen)
            seen += itertools.islice(new, 1)
        return {"designs": [{"values": values} for values in seen[len(tried) :]]}


@dataclass
class Try(_Step):
    """One of the designs that another job names."""

    design: Design
    rig: Rig
    proposal: Path
    index: int

    def _result(self) -> dict[str, Any]:
        designs = result_of(self.proposal)["designs"]
        if self.index >= len(designs):
            return {}
        try:
            measured = self.rig.measure(self.design.changed(designs[self.index]["values"]))
        except (OSError, MemoryError, StoreError):  # no fault of the design's
            raise
        except Exception as error:  # the ranges may hold designs that the model refuses
            measured = {"error": _in_one_line(error)}
        return designs[self.index] | measured


@dataclass
class Choose(_Step):
    """The `finalists`, and as `designs` each of them with one line of its specification eased."""

    goal: Goal
    trials: tuple[Path, ...]

    def _result(self) -> dict[str, Any]:
        every = _read(self.trials)
        if not (tried := self.goal.ran(every)):
            lacking = self.goal.missing(every[0])[0].noun
            cause = every[0].get(
                "error", f"It has no figure for {lacking}; see tables/skipped.csv."
            )
            raise ValueError(f"No design could be judged. The first: {cause}")
        history, places = self.goal.history(tried), []
        for wanted in FINALISTS_MARGINS:
            spare = (history.margins - wanted * history.scatters).min(axis=1)
            # If none passes, the nearest shows by how much the ranges fall short.
            passing = np.where(spare >= 0, history.costs, math.inf)
            places.append(np.lexsort((-spare, passing))[0])
        finalists = [tried[place] for place in dict.fromkeys(places)]
        designs = [
            {"values": each["values"] | change, "finalist": place, "line": line, "change": change}
            for place, each in enumerate(finalists)
            for line, change in eased(
                self.goal.design.changed(each["values"]).model, each["specification"]
            )
        ]
        return {"finalists": [each["values"] for each in finalists], "designs": designs}


def _read(trials: tuple[Path, ...]) -> list[Tried]:
    return list(filter(None, map(result_of, trials)))


def _in_one_line(error: Exception) -> str:
    from pydantic import ValidationError

    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return " ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
    return describe_error(error)
