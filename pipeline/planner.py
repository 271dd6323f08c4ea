"""Works out the jobs of a study. It reads headers, never samples."""

from __future__ import annotations

from _neurafe.identity import derive_seed
from analysis.base import Analysis
from analysis.excerpts import Excerpts
from analysis.exposure import Exposure
from pipeline.errors import ExperimentError
from pipeline.experiment.registries import ANALYSES
from pipeline.experiment.study import Study
from pipeline.output.folder import OutputFolder, file_name
from pipeline.plan.builder import Builder, condition_seed
from pipeline.plan.graph import Plan, PlannedRecording, Status
from pipeline.search.finalists import with_finalists
from pipeline.search.jobs import result_of
from pipeline.search.rounds import add_searches
from pipeline.user_code import UserCode


def make_plan(study: Study) -> Plan:
    """Return every job of a study, as if nothing had been done yet.

    Seeds pair what is compared: all pitches and conditions of one tissue draw the same artifacts,
    and all conditions and front ends of one recording the same mismatch and noise.
    """
    _check_names(study)
    seed = study.experiment.seed
    user_code = UserCode.of(study.parts(), study.folder)
    plan = Plan(study, OutputFolder(study.output), user_code, _with_companions(study.analyses))
    builder = Builder(plan)
    add_searches(builder)  # first, as their rounds are the longest chain of work
    for recording in study.recordings:
        chips = derive_seed(seed, "frontends", recording.name)
        builder.add_source(
            PlannedRecording(recording, chips, condition_seed(seed, recording.tissue))
        )
    return plan


def with_chosen(plan: Plan) -> Plan:
    """Return the plan in which each finished search is replaced by its finalists' cases."""
    chosen = {
        name: result_of(search.choice.job.path)["finalists"]
        for name, search in plan.searches.items()
        if search.choice.status is Status.DONE and name in plan.study.frontends
    }
    if not chosen:
        return plan
    later = make_plan(with_finalists(plan.study, chosen))
    later.go_on_from(plan)
    return later


def as_far_as_done(plan: Plan, remember: bool = False) -> tuple[Plan, list[str]]:
    """Return the plan with all that earlier runs have done and chosen, and any damage to that."""
    damage = plan.look_at_disk(remember)
    if (later := with_chosen(plan)) is not plan:
        damage = list(dict.fromkeys([*damage, *later.look_at_disk(remember)]))
    return later, damage


def _with_companions(analyses: dict[str, Analysis]) -> dict[str, Analysis]:
    """Add the two analyses that every report needs, unless nothing is measured at all."""
    if not analyses:
        return {}
    most_telling = (analyses[name] for name in ANALYSES.builtin() if name in analyses)
    excerpts = Excerpts.beside([*most_telling, *analyses.values()])
    return analyses | {"excerpts": excerpts, "exposure": Exposure()}


def _check_names(study: Study) -> None:
    recordings = [recording.name for recording in study.recordings]
    for key, names in (
        ("recordings", recordings),
        ("conditions", study.conditions),
        ("frontends", study.frontends),
    ):
        seen: dict[str, str] = {}
        for name in names:
            if (other := seen.setdefault(file_name(name).lower(), name)) != name:
                raise ExperimentError(
                    f"{key}: {other!r} and {name!r} differ only in letter case, so their stores "
                    "would be one on macOS and Windows. Rename one."
                )
