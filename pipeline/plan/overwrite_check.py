"""Refuses a run that would write over its own inputs, or over another experiment's results."""

from __future__ import annotations

import json
from pathlib import PurePosixPath
from typing import Any

from pipeline.errors import ExperimentError
from pipeline.jobs.describing import Describe
from pipeline.output.json_files import json_bytes
from pipeline.plan.graph import Plan
from pipeline.plan.manifest import experiment_file, own_tables

_SECTIONS = ("recordings", "conditions", "frontends", "analyses")


def check_folder(plan: Plan, take_over: bool) -> None:
    """Raises `ExperimentError`."""
    plan.folder.check()
    _check_inputs(plan)
    if not take_over:
        _check_owner(plan)


def _check_inputs(plan: Plan) -> None:
    inputs = [
        (each.recording.name, path.resolve())
        for each in plan.sources
        for path in each.recording.inputs
    ]
    output = plan.folder.path.resolve()
    # A folder of stores may be a link to elsewhere.
    linked = [each.resolve() for each in output.glob("*") if each.is_symlink()]
    if not any(path.is_relative_to(each) for _, path in inputs for each in (output, *linked)):
        return
    from pipeline.output.tables import RUN_TABLES

    written = {
        (node.job.ground_truth if isinstance(node.job, Describe) else node.job.path).resolve()
        for node in plan.nodes
    } | {path.resolve() for path in (*own_tables(plan), plan.folder.scratch)}
    tables, names = plan.folder.table("cases").parent.resolve(), (*RUN_TABLES, *plan.analyses)
    for name, path in inputs:
        will_be_table = path.parent == tables and path.stem.startswith(names)
        if will_be_table or written.intersection((path, *path.parents)):
            raise ExperimentError(
                f"recordings: {name} is read from {path}, which this run would write over. "
                "Copy it out of the output folder, or name another `output`."
            )


def _check_owner(plan: Plan) -> None:
    """An experiment may be edited, moved or renamed, and a copy of it may be added to."""
    manifest, file = plan.folder.read_manifest(), plan.study.file
    # The first release did not say whose a folder is.
    owner = manifest.get("experiment_file", own := experiment_file(plan.study))
    has_moved = (
        owner
        and file
        and PurePosixPath(owner).name == file.name
        and not (plan.folder.path / owner).exists()
    )
    if owner != own and not has_moved and not _contains(plan, manifest):
        named = (plan.folder.path / owner).resolve() if owner else "an experiment run from Python"
        raise ExperimentError(
            f"output: {plan.folder.path} holds the results of {named}, which this run would "
            "replace. Name another folder with `output:` or --output. To replace them, and keep "
            "the cases that the two share, add --take-over (in Python, take_over=True)."
        )


def _contains(plan: Plan, manifest: dict[str, Any]) -> bool:
    """Whether the plan gives every row again that the manifest's experiment gave."""
    identities = {source.recording.name: source.identity for source in plan.sources}
    new = json.loads(json_bytes(plan.study.resolved() | {"identities": identities}))
    old = manifest["experiment"] | {
        "identities": {name: each["identity"] for name, each in manifest["recordings"].items()}
    }
    return old["seed"] == new["seed"] and all(
        new[section].get(name) == entry
        for section in (*_SECTIONS, "identities")
        for name, entry in old[section].items()
    )
