"""Adds the jobs of recordings and cases to a plan, each with its fingerprint."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from _neurafe.identity import derive_seed, fingerprint
from analysis.base import Analysis, Stage
from analysis.streaming.chunks import spans
from analysis.streaming.survey import Summing
from analysis.subject import REFERENCE
from pipeline.errors import describe_error
from pipeline.experiment.study import Design
from pipeline.jobs.base import Analyse
from pipeline.jobs.describing import Describe
from pipeline.jobs.origins import Conditioned, Origin, Recorded, Stored, SubjectOrigin
from pipeline.jobs.storing import WriteStore
from pipeline.jobs.summing import Conclude, Sum
from pipeline.jobs.transfer import channel_blocks
from pipeline.plan import estimate
from pipeline.plan.graph import DIGITIZING, RECORDINGS, Case, Node, Plan, PlannedRecording
from pipeline.user_code import UserCode
from recordings.signal import Layout
from recordings.source import Recording

logger = logging.getLogger(__name__)


def condition_seed(seed: int, tissue: int | None = None) -> int:
    return derive_seed(seed, "conditions", *([f"tissue {tissue}"] if tissue else []))


def _edits(code: UserCode) -> list[dict[str, str | None]]:
    """Return what the user's code adds to a fingerprint, which is nothing if all code is ours."""
    return [code.digests] if code.digests else []


def _hand_over(member: Node, summing: Node) -> None:
    """Let `summing` do the bulk of the member's work."""
    cast("Sum", summing.job).members.append(cast("Conclude", member.job))
    summing.serves.append(member)
    member.after.append(summing)
    core_s = summing.estimate.core_s + member.estimate.core_s - estimate.Estimate().core_s
    summing.estimate, member.estimate = estimate.Estimate(core_s), estimate.Estimate()


@dataclass(frozen=True, eq=False)
class PlannedStage:
    """A stage of an analysis, with what is the same for every case worked out once."""

    name: str
    analysis: Analysis
    stage: Stage
    identity: list[Any]
    earlier: PlannedStage | None
    compared: PlannedStage | None
    code: UserCode

    @classmethod
    def all_of(cls, name: str, analysis: Analysis, code: UserCode) -> list[PlannedStage]:
        """Return an analysis's last stages. An earlier one that several read is planned once."""
        planned: dict[int, PlannedStage] = {}

        def of(stage: Stage) -> PlannedStage:
            if id(stage) not in planned:
                earlier, compared = (of(s) if s else None for s in (stage.earlier, stage.compared))
                identity = [*stage.identity(), *_edits(code)]
                planned[id(stage)] = cls(name, analysis, stage, identity, earlier, compared, code)
            return planned[id(stage)]

        return list(map(of, analysis.stages()))

    def with_earlier(self) -> list[PlannedStage]:
        return [*self.earlier.with_earlier(), self] if self.earlier else [self]


@dataclass(frozen=True)
class PlannedSignal:
    """A signal that will be there once `needs` have run."""

    origin: Origin
    fingerprint: str
    needs: list[Node]
    code: UserCode
    """The user's code that made the signal, and that may have read files to do so."""
    store: Node | None = None


class Builder:
    """Adds jobs to a plan, in the order in which they should run."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.study, self.folder = plan, plan.study, plan.folder
        self.compute = plan.study.experiment.compute
        self._codes: dict[tuple[Any, ...], UserCode] = {}
        self._made_from = plan.study.variants("finalist", "corner", "chip")
        self._chips = plan.study.variants("chip")
        self.last_stages = [
            planned
            for name, analysis in plan.analyses.items()
            for planned in PlannedStage.all_of(name, analysis, self.code(analysis))
        ]

    def code(self, *parts: object) -> UserCode:
        """Return the user's code behind some parts. Recordings of one class share the answer."""
        key = tuple(type(part) if isinstance(part, Recording) else id(part) for part in parts)
        if key not in self._codes:
            self._codes[key] = UserCode.of(parts, self.study.folder)
        return self._codes[key]

    def add_source(self, source: PlannedRecording) -> None:
        self.plan.sources.append(source)
        neural = refusal = None
        try:
            neural = self.neural(source)
        except Exception as error:  # a reader may raise anything on a damaged file
            logger.info("Cannot read %s", source.recording.name, exc_info=True)
            refusal = f"reading: {describe_error(error)}"
        frontends = self.study.frontends_for(source.recording)
        for condition in self.study.conditions:
            reference = Case(source, condition, REFERENCE, refusal=refusal)
            cases = [Case(source, condition, name, refusal=refusal) for name in frontends]
            self.plan.references.append(reference)
            self.plan.cases += cases or [reference]
            if neural is not None:
                self._add_condition(neural, reference, cases)

    def neural(self, source: PlannedRecording) -> PlannedSignal:
        recording = source.recording
        source.layout = layout = recording.layout()
        source.identity, source.notes = recording.identity(), recording.notes()
        source.truth_identity = recording.ground_truth_identity()
        digest = fingerprint(source.identity, *_edits(self.code(recording)))
        origin = Recorded(recording, self.study.cache_dir)
        path = self.folder.recording(recording.name)
        # A source's files count through its identity, or each would redo all of its recordings.
        none = self.code()
        job = Describe(path, fingerprint(digest, source.truth_identity), origin, user_code=none)
        cost = estimate.generating(layout) if recording.synthetic else estimate.Estimate()
        activity = "generating" if recording.synthetic else "reading"
        source.description = self.add(Node(job, RECORDINGS, (recording.name,), activity, cost))
        signal = PlannedSignal(origin, digest, [source.description], none)
        # A synthetic signal is read from its store, which is much quicker than making it anew.
        return self._store_input(signal, source) if recording.synthetic else signal

    def electrode(
        self, neural: PlannedSignal, source: PlannedRecording, name: str
    ) -> PlannedSignal:
        condition = self.study.conditions[name].for_recording(source.recording)
        seed, signal = source.condition_seed, neural
        if condition.parts():
            code = self.code(*self.study.conditions[name].parts().values())
            origin = Conditioned(neural.origin, condition, seed)
            digest = fingerprint(neural.fingerprint, condition, seed, *_edits(code))
            signal = PlannedSignal(origin, digest, neural.needs, code)
        if source.recording.synthetic:
            return signal if signal is neural else self._store_input(signal, source, name)
        if self.compute.store_inputs:
            # The file is still the one that is read: it has codes, and the copy only voltages.
            return replace(signal, store=self._store_input(signal, source, name).store)
        return signal

    def _store_input(
        self, signal: PlannedSignal, source: PlannedRecording, *condition: str
    ) -> PlannedSignal:
        names = (source.recording.name, *condition)
        path = self.folder.input_store(*names)
        return self._store(signal, source, names, path, signal.fingerprint)

    def _digitized(self, electrode: PlannedSignal, case: Case, design: Design) -> PlannedSignal:
        model, path = design.model, self.folder.digitized_store(*case.names)
        code = self.code(model)
        seed = design.seed(case.source.seed)
        digest = fingerprint(electrode.fingerprint, model, code.digests, seed)
        electrode = replace(electrode, code=electrode.code | code)
        return self._store(electrode, case.source, case.names, path, digest, design)

    def _store(
        self,
        signal: PlannedSignal,
        source: PlannedRecording,
        names: tuple[str, ...],
        path: Path,
        digest: str,
        design: Design | None = None,
    ) -> PlannedSignal:
        layout, model = cast("Layout", source.layout), design.model if design else None
        attrs: dict[str, Any] = dict(
            zip(("recording", "condition", "frontend"), names, strict=False)
        )
        attrs["source"] = source.identity
        if design:
            attrs["model"] = design.model_name
            heading, activity = DIGITIZING, "digitizing"
            pulses = self.study.conditions[names[1]].stimulation
            factor = pulses.oversampling(layout.sampling_rate_hz) if pulses else 1
            cost = estimate.digitizing(layout, design.model, factor)
        else:
            attrs["seed"] = self.study.experiment.seed
            heading, activity, cost = RECORDINGS, "storing the input", estimate.storing(layout)
        num_blocks = len(channel_blocks(layout.num_channels, model))
        seed = design.seed(source.seed) if design else source.seed
        how = signal.origin, model, seed, self.compute.chunk_s, num_blocks
        job = WriteStore(path, digest, *how, attrs, self.folder.stamp(path), user_code=signal.code)
        node = self.add(Node(job, heading, names, activity, cost, signal.needs))
        original = signal.origin if isinstance(signal.origin, Conditioned) and not design else None
        return PlannedSignal(
            Stored(path, original), digest, [*signal.needs, node], signal.code, node
        )

    def _add_condition(self, neural: PlannedSignal, reference: Case, cases: list[Case]) -> None:
        electrode = self.electrode(neural, reference.source, reference.condition)
        signals, reference.input_store = {reference: electrode}, None if cases else electrode.store
        for case in cases:
            case.input_store = electrode.store
            if self.study.frontends[case.frontend].ranges:
                case.awaits = self.plan.searches[case.frontend].choice
                continue
            try:
                signals[case] = self._digitized(
                    electrode, case, self.study.frontends[case.frontend]
                )
                case.store = signals[case].store
            except Exception as error:  # a user's model may raise anything
                logger.info("Cannot plan %s", " / ".join(case.names), exc_info=True)
                case.refusal = f"digitizing: {describe_error(error)}"
        subjects = {
            case: self.subject(case, neural, electrode, signal) for case, signal in signals.items()
        }
        nodes: dict[tuple[Case, PlannedStage], Node] = {}

        def add(case: Case, planned: PlannedStage) -> Node:
            if (case, planned) not in nodes:
                earlier = add(case, planned.earlier) if planned.earlier else None
                compared = nodes.get((reference, planned.earlier)) if planned.earlier else None
                compared = add(case, planned.compared) if planned.compared else compared
                nodes[case, planned] = self.add_stage(
                    case, subjects[case], signals[case], planned, earlier, compared
                )
            return nodes[case, planned]

        chosen = [
            (case, planned)
            for case in signals
            for planned in self.last_stages
            if self._measures(planned.analysis, case)
        ]
        for case, last in chosen:
            for planned in last.with_earlier():
                if planned.stage.is_long:
                    add(case, planned)
        # The reference's analyses are the shortest, so they even out the workers' last tasks.
        # One with an earlier stage stays first, as `add` looks that stage up for the other cases.
        chosen.sort(key=lambda each: each[0] is reference and not each[1].earlier)
        sums: dict[Case, Node] = {}
        for case, last in chosen:
            if isinstance(last.stage, Summing) and case not in sums:
                sums[case] = self._add_sum(case, signals[case], last.stage.heading)
            case.results.append((last.name, node := add(case, last)))
            if isinstance(last.stage, Summing):
                _hand_over(node, sums[case])

    def _add_sum(self, case: Case, signal: PlannedSignal, heading: str) -> Node:
        layout = cast("Layout", case.source.layout)
        digest = fingerprint(case.names, signal.fingerprint, "sums")
        how = len(spans(layout)), estimate.spans_at_once(layout)
        job = Sum(self.folder.results / digest, digest, *how, user_code=self.code())
        node = Node(job, heading, case.names, "summing", estimate.Estimate(), signal.needs)
        case.stages.append(node)
        return self.add(node)

    def _measures(self, analysis: Analysis, case: Case) -> bool:
        """Tell whether an analysis runs on a case. A chip needs only those that judge a limit.

        `only` selects a finalist by its search's name too, and a corner or a chip by its design's.
        """
        limits, names = self.study.requirements.limits(), [case.frontend]
        if case.frontend in self._chips and not any(each in limits for each in analysis.metrics):
            return False
        while names[-1] in self._made_from:
            names.append(self._made_from[names[-1]])
        return any(analysis.selects(*case.names[:2], name) for name in names)

    def subject(
        self, case: Case, neural: PlannedSignal, electrode: PlannedSignal, signal: PlannedSignal
    ) -> SubjectOrigin:
        design = None if case.frontend == REFERENCE else self.study.frontends[case.frontend]
        return SubjectOrigin(
            neural.origin,
            electrode.origin,
            signal.origin,
            design.model if design else None,
            cast("Describe", neural.needs[0].job).ground_truth,
            self.study.experiment.seed,
            self.folder.scratch,
            self.study.cache_dir,
            case.source.recording,
        )

    def add_stage(
        self,
        case: Case,
        subject: SubjectOrigin,
        signal: PlannedSignal,
        planned: PlannedStage,
        earlier: Node | None,
        compared: Node | None,
    ) -> Node:
        """Add one stage. `earlier` and `compared` are the nodes that give it those `Folders`."""
        stage, truth = planned.stage.for_case(case.names), case.source.truth_identity
        before = [node and node.job for node in (earlier, compared)]
        inputs = [job and job.fingerprint for job in before] if earlier else signal.fingerprint
        digest = fingerprint(
            case.names,
            self.study.experiment.seed,
            inputs,
            truth if stage.reads_ground_truth else truth is None,
            *(planned.identity if stage is planned.stage else stage.identity()),
        )
        paths = (job.path if job else None for job in before)
        path, code = self.folder.results / digest, signal.code | planned.code
        kind: type[Analyse] = Conclude if isinstance(stage, Summing) else Analyse
        node = Node(
            kind(path, digest, subject, stage, *paths, user_code=code),
            stage.heading,
            case.names,
            stage.activity or planned.name,
            estimate.analysing(cast("Layout", case.source.layout), stage),
            needs=[*signal.needs, *filter(None, [earlier, compared if planned.compared else None])],
            after=[compared] if compared and not planned.compared else [],
        )
        case.stages.append(node)
        return self.add(node)

    def add(self, node: Node) -> Node:
        node.job.made_from = tuple(other.job.path for other in (*node.needs, *node.after))
        self.plan.nodes.append(node)
        return node
