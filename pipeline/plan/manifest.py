"""manifest.json: what a run was, and whether its tables and report are up to date."""

from __future__ import annotations

import os
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from _neurafe.identity import fingerprint
from frontends.model import FrontEnd
from pipeline.experiment.study import Study
from pipeline.output.folder import FORMAT, FORMAT_VERSION, file_name
from pipeline.output.json_files import json_bytes
from pipeline.plan.graph import Plan, PlannedRecording
from pipeline.plan.planner import condition_seed

_PACKAGES = (
    *("neurafe", "numpy", "scipy", "numba", "pandas", "zarr", "dask", "distributed"),
    *("MEArec", "LFPykit", "probeinterface", "neo", "spikeinterface", "mountainsort5"),
    *("kilosort", "torch"),
)


def are_up_to_date(plan: Plan) -> bool:
    """Whether the tables and the report are there, and are those of this plan as it stands."""
    manifest, ledger = plan.folder.read_manifest(), plan.folder.ledger
    return (
        not plan.pending()
        and manifest.get("results_fingerprint") == _results_fingerprint(plan)
        and plan.user_code.still_holds(manifest)
        and {plan.folder.report, *own_tables(plan)} <= set(ledger.files())
        and not any(ledger.faults())
    )


def write_manifest(plan: Plan, tables: list[str] | None = None, finished: bool = False) -> None:
    folder = plan.folder
    manifest = _describe(plan) | {
        "tables": folder.read_manifest().get("tables", []) if tables is None else tables,
        "results_fingerprint": _results_fingerprint(plan) if finished else None,
        **plan.user_code.record(),
    }
    folder.ledger.publish({folder.manifest: json_bytes(manifest)})


def own_tables(plan: Plan) -> set[Path]:
    """The tables that runs have written here. A user's own files beside them are left alone."""
    listed = plan.folder.read_manifest().get("tables", [])
    tables = {plan.folder.table(name) for name in listed if file_name(name) == name}
    return tables | {file for file in plan.folder.ledger.files() if file.suffix == ".csv"}


def experiment_file(study: Study) -> str | None:
    """As seen from the output folder, which so names no place on this machine."""
    if study.file is None:
        return None
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(study.file, study.output.resolve())).as_posix()
    return str(study.file)


def _results_fingerprint(plan: Plan) -> str:
    described = _describe(plan)
    del described["experiment"]["compute"]
    described["experiment_file"] = plan.study.file and plan.study.file.name
    outcomes = [(node.job.fingerprint, node.status) for node in plan.nodes]
    return fingerprint(described, outcomes, [case.error for case in plan.cases])


def _describe(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "has_checksums": True,
        "experiment_file": experiment_file(plan.study),
        "experiment": plan.study.resolved(),
        "declarations": plan.study.declarations.to_json(),
        "warnings": plan.study.warnings,
        "recordings": {source.recording.name: _recording(source) for source in plan.sources},
        "models": {each.model_name: each.model.source for each in plan.study.frontends.values()},
        "origins": _origins(plan.study),
        **({"searches": _searches(plan)} if plan.searches else {}),
        "seeds": {
            "experiment": plan.study.experiment.seed,
            "conditions": condition_seed(plan.study.experiment.seed),
            "frontends": {source.recording.name: source.seed for source in plan.sources},
        },
        "versions": _versions(),
    }


def _origins(study: Study) -> list[dict[str, Any]]:
    """Where the parameters come from, for each group of front ends that are alike in that."""
    varied = {point.name for point in study.sweeps if point.kind == "assumption"}
    groups: dict[tuple[Any, ...], dict[str, Any]] = {}
    for name, design in study.frontends.items():
        if name not in varied:
            model, assumed = design.model, design.model.open_assumptions()
            key = (type(model), frozenset(model.model_fields_set), *assumed)
            if key not in groups:
                fields = type(model).model_fields.items()
                kinds = {field.alias or each: _kind(model, each) for each, field in fields}
                ranges = {each: origin.plausible for each, origin in assumed.items()}
                groups[key] = {"frontends": [], "kinds": kinds, "plausible": ranges}
            groups[key]["frontends"].append(name)
    return list(groups.values())


def _searches(plan: Plan) -> dict[str, Any]:
    shared, own = plan.study.searches, [source.identity for source in plan.sources]
    assert shared is not None
    tried_on = list(shared.recordings.values())
    return {
        "frontends": {name: design.settings() for name, design in shared.designs.items()},
        "limits": [metric.column for metric in shared.limits],
        "recordings": [each.name for each in tried_on],
        "has_own_tissue": all(each.synthetic and each.identity() not in own for each in tried_on),
    }


def _kind(model: FrontEnd, parameter: str) -> str | None:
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


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
