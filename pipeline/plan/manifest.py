"""These functions describe a plan for manifest.json, and tell whether its outputs are current."""

from __future__ import annotations

from typing import Any

from _neurafe.identity import fingerprint
from frontends.architectures.stages.base import Stage
from frontends.model import FrontEnd
from pipeline.experiment.parameters import parts
from pipeline.experiment.study import Study
from pipeline.judgement import judge
from pipeline.output.json_files import json_bytes
from pipeline.output.manifest import has_outputs, manifest_header, relative_path
from pipeline.output.provenance import record_of
from pipeline.plan.builder import condition_seed
from pipeline.plan.graph import Node, Plan, PlannedRecording, Status
from pipeline.plan.overwrite_check import plan_inputs
from pipeline.user_code import FILES_READ


def are_up_to_date(plan: Plan) -> bool:
    """Return whether the folder's tables and report are those that this plan would give."""
    return (
        not plan.pending()
        and has_outputs(plan.folder, _results_fingerprint(plan))
        and plan.user_code.still_holds(plan.folder.read_manifest())
    )


def has_same_settings(plan: Plan) -> bool:
    """Return whether this plan's settings made whatever tables and report the folder has."""
    manifest = plan.folder.read_manifest()
    return (
        manifest.get("plan_fingerprint") == _plan_fingerprint(plan)
        and plan.user_code.still_holds(manifest)
        # Such a job may be due because a file that the user's code reads has changed.
        and not any(node.job.user_code.digests for node in plan.pending())
    )


def manifest_bytes(plan: Plan, tables: list[str], opening: dict[str, Any] | None = None) -> bytes:
    """Return the content of manifest.json.

    `tables` is empty until they are written. The report's `opening` is given once the run has
    ended, and is kept so that a rerun can print it without judging again.
    """
    made_with = {
        node.job.path.relative_to(plan.folder.path).as_posix(): _made_with(node)
        for node in plan.nodes
        if node.job.path.parent != plan.folder.results  # Those are named by their fingerprints.
    }
    return json_bytes(
        _describe(plan)
        | plan.user_code.record()
        | {
            "inputs": [relative_path(path, plan.folder) for path in plan_inputs(plan)],
            "made_with": made_with,
            "tables": tables,
            "plan_fingerprint": _plan_fingerprint(plan),
            "results_fingerprint": _results_fingerprint(plan) if opening else None,
            "opening": opening,
        }
    )


def _made_with(node: Node) -> dict[str, Any]:
    """Return what the record of a job's result must hold."""
    made_with = {"fingerprint": node.job.fingerprint}
    if node.job.user_code.digests and node.status is Status.DONE:
        return made_with | {FILES_READ: record_of(node.job.path).get(FILES_READ)}
    return made_with


def _plan_fingerprint(plan: Plan) -> str:
    """Return a digest of what decides the tables. The experiment's name and lines do not."""
    described: dict[str, Any] = _describe(plan) | {"experiment_file": None, "warnings": None}
    del described["experiment"]["compute"]
    return fingerprint(judge.VERSION, described, [node.job.fingerprint for node in plan.nodes])


def _results_fingerprint(plan: Plan) -> str:
    described = _describe(plan)
    del described["experiment"]["compute"]
    described["experiment_file"] = plan.study.file and plan.study.file.name
    outcomes = [(node.job.fingerprint, node.status) for node in plan.nodes]
    return fingerprint(judge.VERSION, described, outcomes, [case.error for case in plan.cases])


def _describe(plan: Plan) -> dict[str, Any]:
    return {
        **manifest_header(plan.folder, plan.study.file),
        "experiment": plan.study.resolved(),
        "declarations": plan.study.declarations.to_json(),
        "warnings": plan.study.warnings,
        "recordings": {source.recording.name: _recording(source) for source in plan.sources},
        "models": {each.model_name: each.model.source for each in plan.study.frontends.values()},
        "origins": _origins(plan.study),
        **({"searches": _searches(plan)} if plan.searches else {}),
        **(
            {"fitted": {k: vars(v) for k, v in plan.study.fitted.items()}}
            if plan.study.fitted
            else {}
        ),
        "seeds": {
            "experiment": plan.study.experiment.seed,
            "conditions": condition_seed(plan.study.experiment.seed),
            "frontends": {source.recording.name: source.seed for source in plan.sources},
        },
    }


def _origins(study: Study) -> list[dict[str, Any]]:
    """Return where each parameter's value comes from, for each group of like front ends."""
    varied = study.variants("assumption", "corner", "chip")
    groups: dict[tuple[Any, ...], dict[str, Any]] = {}
    for name, design in study.frontends.items():
        if name not in varied:
            model, assumed = design.model, design.model.open_assumptions()
            kinds = {key: _origin_kind(*part) for key, part in parts(model).items()}
            key = (type(model), *kinds.items(), *assumed)
            if key not in groups:
                ranges = {each: origin.plausible for each, origin in assumed.items()}
                groups[key] = {"frontends": [], "kinds": kinds, "plausible": ranges}
            groups[key]["frontends"].append(name)
    return list(groups.values())


def _searches(plan: Plan) -> dict[str, Any]:
    shared, identities = plan.study.searches, [source.identity for source in plan.sources]
    assert shared is not None
    tried_on = list(shared.recordings.values())
    return {
        "frontends": {name: design.settings() for name, design in shared.designs.items()},
        "limits": [metric.column for metric in shared.limits],
        "recordings": [each.name for each in tried_on],
        "has_own_tissue": all(
            each.synthetic and each.identity() not in identities for each in tried_on
        ),
    }


def _origin_kind(model: FrontEnd | Stage, parameter: str) -> str | None:
    if parameter in model.model_fields_set:
        return "given"
    origin = model.origin_of(parameter)
    return origin.kind if origin else None


def _recording(source: PlannedRecording) -> dict[str, Any]:
    described: dict[str, Any] = {
        "synthetic": source.recording.synthetic,
        "pitch_um": source.recording.pitch_um,
        "condition_seed": source.condition_seed,
        "notes": source.notes,
        "identity": source.identity,
    }
    if layout := source.layout:
        described |= {
            "sampling_rate_hz": layout.sampling_rate_hz,
            "channels": layout.num_channels,
            "segments": len(layout.segment_lengths),
            "duration_s": layout.duration_s,
        }
    return described
