"""Lays a search out as jobs: rounds of proposing and trying, then the choice of finalists."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, cast

from _neurafe.identity import deciding_values, derive_seed, fingerprint
from analysis.cost.costs import DATA_RATE, ESTIMATED_POWER
from analysis.cost.power import BEST, TYPICAL
from analysis.cost.pricing import SPECIFICATION
from analysis.metrics import Metric
from analysis.subject import REFERENCE
from pipeline.experiment.search import MOST_FINALISTS
from pipeline.experiment.study import Searches, Study
from pipeline.jobs.base import Analyse, Job
from pipeline.judgement.criteria import Criteria
from pipeline.plan import estimate
from pipeline.plan.builder import Builder, PlannedSignal
from pipeline.plan.estimate import Estimate
from pipeline.plan.graph import Case, Node, PlannedRecording, PlannedSearch
from pipeline.search.goal import Goal
from pipeline.search.jobs import Choose, Propose, Try
from pipeline.search.optimizer import count_designs
from pipeline.search.trial import TrialInput, TrialSetup

VERSION = 1
"""Raise this when the same settings give other designs or values."""
HEADING = "Search"
_DESIGNS_PER_PARAMETER, _FIRST_PER_PARAMETER = 16, 4
_FURTHER_DESIGNS = 8
_LATER_FIELDS = {"evidence", "recorded", "gives_way_to", "sentence", "superlative"}
_PROPOSING = Estimate(core_s=2.0)


@dataclass(frozen=True)
class _PlannedInput:
    """A trial's input, with the jobs that make it."""

    given: TrialInput
    source: PlannedRecording
    electrode: PlannedSignal
    references: list[Node]


def goal_of(study: Study, entry: str) -> Goal:
    """Return what the search of an entry under `frontends` looks for."""
    shared, cost = cast("Searches", study.searches), study.requirements.cost
    measured = (metric for each in shared.analyses.values() for metric in each.metrics)
    metrics = dict.fromkeys((*measured, *shared.limits, cost, ESTIMATED_POWER, DATA_RATE))
    return Goal(shared.designs[entry].ranges, Criteria(tuple(metrics), shared.limits, cost))


def add_searches(builder: Builder) -> None:
    """Add the jobs of every search to the builder's plan."""
    if (shared := builder.study.searches) is None:
        return
    seed, inputs = builder.study.experiment.seed, []
    for name, recording in shared.recordings.items():
        chips = derive_seed(seed, "frontends", recording.name)
        source = PlannedRecording(recording, chips, derive_seed(seed, "conditions", "search"))
        neural = builder.neural(source)
        for condition in builder.study.conditions:
            case = Case(source, condition, REFERENCE)
            electrode = builder.electrode(neural, source, condition)
            subject = builder.subject(case, neural, electrode, electrode)
            references = {
                planned.name: builder.add_stage(case, subject, electrode, planned, None, None)
                for planned in builder.last_stages
                if planned.name in shared.analyses
                and planned.analysis.selects(name, condition, REFERENCE)
            }
            given = TrialInput(
                (name, condition),
                builder.study.entries[name],
                not builder.study.conditions[condition].parts(),
                subject,
                chips,
                {analysis: cast("Analyse", node.job) for analysis, node in references.items()},
            )
            inputs.append(_PlannedInput(given, source, electrode, list(references.values())))
    for entry in shared.designs:
        builder.plan.searches[entry] = _Search(builder, shared, entry, inputs).lay_out()


class _Search:
    """Lays out the jobs of one entry's search."""

    def __init__(
        self, builder: Builder, shared: Searches, entry: str, inputs: list[_PlannedInput]
    ) -> None:
        self.builder, self.entry, self.experiment = builder, entry, builder.study.experiment
        self.design, self.goal = shared.designs[entry], goal_of(builder.study, entry)
        design, criteria = self.design, self.goal.criteria
        self.trial = TrialSetup(
            tuple(each.given for each in inputs),
            shared.analyses,
            criteria,
            self.experiment.link_pj_per_bit,
            builder.compute.chunk_s,
        )
        references = [node for each in inputs for node in each.references]
        self.needs = [*(node for each in inputs for node in each.electrode.needs), *references]
        codes = (*(each.electrode.code for each in inputs), *(n.job.user_code for n in references))
        self.code = reduce(or_, codes, builder.code(design.model))
        layouts = (layout for each in inputs if (layout := each.source.layout))
        core_s = sum(estimate.digitizing(each, design.model).core_s for each in layouts)
        self.trial_cost = Estimate(core_s + sum(node.estimate.core_s for node in references))
        self.digest = fingerprint(
            VERSION,
            self.experiment.seed,
            [design.model, design.user_cost, list(map(asdict, design.ranges)), self.code.digests],
            [
                [(_identity(metric), limit) for metric, limit in shared.limits.items()],
                _identity(criteria.cost),
                [_identity(metric) for metric in criteria.metrics],
            ],
            [self.trial.link_pj_per_bit, asdict(BEST), asdict(TYPICAL)],
            [(each.electrode.fingerprint, each.source.seed) for each in inputs],
            [node.job.fingerprint for node in references],
            *_corrections(self.goal, inputs),
        )

    def lay_out(self) -> PlannedSearch:
        digest, seed = self.digest, derive_seed(self.experiment.seed, "search")
        trials: list[Node] = []
        rounds: list[int] = []
        for number, count in enumerate(self._sizes(), 1):
            digest = fingerprint(digest, count)
            job = Propose(
                *self._at(digest), self.goal, _paths(trials), count, seed, user_code=self.code
            )
            proposal = self._add(job, "searching", _PROPOSING, trials)
            trials = [*trials, *self._trials(proposal, count)]
            rounds += [number] * count
        where = self._at(fingerprint(digest, "finalists"))
        choose = Choose(*where, self.design, self.goal, _paths(trials), user_code=self.code)
        choice = self._add(choose, "searching", Estimate(), trials)
        relaxed = self._trials(choice, MOST_FINALISTS * len(SPECIFICATION))
        return PlannedSearch(list(zip(rounds, trials, strict=True)), choice, relaxed)

    def _sizes(self) -> list[int]:
        """Return the number of designs in each round. If the first can try them all, it does."""
        effort, ranges = self.experiment.search, self.goal.ranges
        total = effort.designs or _DESIGNS_PER_PARAMETER * len(ranges) + _FURTHER_DESIGNS
        if count_designs(ranges) <= total:
            return [int(count_designs(ranges))]
        first = min(max(effort.at_once, _FIRST_PER_PARAMETER * len(ranges)), total)
        starts = range(first, total, effort.at_once)
        return [first, *(min(effort.at_once, total - start) for start in starts)]

    def _trials(self, proposal: Node, count: int) -> list[Node]:
        nodes = []
        for index in range(count):
            path, digest = self._at(fingerprint(proposal.job.fingerprint, "design", index))
            job = Try(
                path,
                digest,
                self.design,
                self.trial,
                proposal.job.path,
                index,
                user_code=self.code,
            )
            nodes.append(
                self._add(job, "trying a design", self.trial_cost, [proposal, *self.needs])
            )
        return nodes

    def _at(self, digest: str) -> tuple[Path, str]:
        return self.builder.folder.results / digest, digest

    def _add(self, job: Job, activity: str, cost: Estimate, needs: list[Node]) -> Node:
        return self.builder.add(Node(job, HEADING, (self.entry,), activity, cost, needs))


def _identity(metric: Metric) -> list[Any]:
    """Return what a metric adds to a search's fingerprint, leaving out what no trial depends on."""
    fields = set(type(metric).model_fields) - _LATER_FIELDS
    if metric.mean_over_recordings:
        fields.remove("interval")
    return [type(metric).__name__, None, deciding_values(metric, include=fields)]


def _corrections(goal: Goal, inputs: list[_PlannedInput]) -> list[str]:
    """Name the corrections of the judgement that can change this search, and so must redo it."""
    corrections, criteria = [], goal.criteria
    has_tissues = any(each.source.recording.tissue for each in inputs)
    if has_tissues and any(metric.weight for metric in criteria.metrics):
        corrections.append("weighted tissues")
    varies_band = any(each.parameter.endswith("_hz") for each in goal.ranges)
    if varies_band and any(metric.recorded for metric in criteria.limits):
        corrections.append("recorded band")
    return corrections


def _paths(nodes: list[Node]) -> tuple[Path, ...]:
    return tuple(node.job.path for node in nodes)
