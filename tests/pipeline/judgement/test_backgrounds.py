"""A design in quiet and in loud tissue."""

import pandas as pd

from pipeline.judgement.judge import Judgement
from pipeline.report.opening import opening
from tests.pipeline.judgement.studies import criteria, findings_of, rows_of, tables_of

PITCHES_UM = {"usual": 25, "quiet": 26, "loud": 27, "not varied": 28}


def judged(designs, **requirements):
    """Each design has its power, and its estimates in the order of `PITCHES_UM`."""
    parts = [
        rows_of(name, pitch_um=pitch_um, estimate=estimate, power_uw=power_uw)
        for name, (power_uw, *estimates) in designs.items()
        for pitch_um, estimate in zip(PITCHES_UM.values(), estimates, strict=False)
    ]
    ends = [
        ("background", f"r_tissue0_{PITCHES_UM[end]}um", "r_tissue0_25um", "background", end)
        for end in ("quiet", "loud")
    ]
    sweeps = pd.DataFrame(ends, columns=["kind", "name", "family", "parameter", "value"])
    return Judgement((tables_of(*parts) | {"sweeps": sweeps}).get, criteria(**requirements))


def test_the_ends_do_not_rank_but_a_verdict_that_changes_opens_the_report():
    designs = {"a": (5, 88, 70, 96), "b": (9, 95, 87, 99), "c": (1, 80, 60, 90)}
    judgement = judged(designs, min_neurons_kept_percent=85, cheapest_by="power")
    table = judgement.ranking_table()
    assert list(table.index) == ["a", "b", "c"]
    assert list(table.loc["a", ["neurons_kept_percent", "assumed_low", "assumed_high"]]) == [
        88,
        70,
        96,
    ]
    first = opening(findings_of(judgement))
    assert first.answer.startswith("Build a")
    assert (
        "in quiet tissue, a fails and b ranks first; in loud tissue, c passes and c ranks first"
        in first.answer
    )
    assert "70% in quiet tissue and 96% in loud tissue." in first.basis


def test_an_answer_that_holds_at_both_ends_says_so():
    first = opening(findings_of(judged({"a": (5, 95, 90, 99), "b": (5, 70, 50, 80)})))
    assert "depends" not in first.answer and "the answer is the same in both" in first.basis


def test_a_design_does_not_pass_in_loud_tissue_if_it_fails_on_a_recording_that_is_not_varied():
    judgement = judged({"a": (5, 80, 70, 96, 60)}, min_neurons_kept_percent=85)
    assert judgement.by_background["loud"].verdict("a") == "fail"
