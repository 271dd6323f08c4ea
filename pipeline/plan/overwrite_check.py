"""A run is refused if it would write over its inputs, or over another experiment's results."""

from __future__ import annotations

from pipeline.errors import ExperimentError
from pipeline.jobs.describing import Describe
from pipeline.output.manifest import is_covered_by, other_experiment, written_tables
from pipeline.plan.graph import Plan


def check_folder(plan: Plan, take_over: bool) -> None:
    """Raise `ExperimentError` unless the plan may write to its output folder."""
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
    } | {path.resolve() for path in (*written_tables(plan.folder), plan.folder.scratch)}
    tables, names = plan.folder.table("cases").parent.resolve(), (*RUN_TABLES, *plan.analyses)
    for name, path in inputs:
        will_be_table = path.parent == tables and path.stem.startswith(names)
        if will_be_table or written.intersection((path, *path.parents)):
            raise ExperimentError(
                f"recordings: {name} is read from {path}, which this run would write over. "
                "Copy it out of the output folder, or name another `output`."
            )


def _check_owner(plan: Plan) -> None:
    """Refuse another experiment's folder, unless this one has all of its cases and analyses."""
    owner = other_experiment(plan.folder, plan.study.file)
    identities = {source.recording.name: source.identity for source in plan.sources}
    if owner and not is_covered_by(plan.folder, plan.study.resolved(), identities):
        raise ExperimentError(
            f"output: {plan.folder.path} holds the results of {owner}, which this run would "
            "replace. Name another folder with `output:` or --output. To replace them, and keep "
            "the cases that the two share, add --take-over (in Python, take_over=True)."
        )
