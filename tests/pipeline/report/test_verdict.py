"""The ranking and the opening sentences, on tables small enough to judge by eye."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.output.folder import FORMAT
from pipeline.output.tables import write_table
from pipeline.report.colours import assign_colours
from pipeline.report.drawings.pareto import undominated
from pipeline.report.findings import Findings
from pipeline.report.page import number
from pipeline.report.verdict import headline

COLUMNS = ["condition", "frontend", "bits", "power_uw", "loss", "clipped_fraction"]
CASES = [
    ("clean", "narrow", 10, 3.0, 0.005, 0),
    ("pulses", "narrow", 10, 3.0, 0.40, 0.25),
    ("clean", "wide", 16, 7.0, 0.0, 0),
    ("pulses", "wide", 16, 7.0, 0.004, 0),
    ("clean", "lean", 12, None, 0.01, 0),
    ("pulses", "lean", 12, None, 0.02, 0),
]


@pytest.fixture
def run_with(tmp_path):
    def write(failed=(), synthetic=True, wobble=0, **requirements):
        half_width = 0.006
        rows = pd.DataFrame(CASES, columns=COLUMNS).assign(recording="r")
        rows["status"] = ["failed" if case[:2] in failed else "done" for case in CASES]
        fixed = {"pitch_um": None, "model": rows["frontend"], "rate_hz": 30000, "area_mm2": None}
        cases = rows.drop(columns=["loss", "clipped_fraction"]).assign(**fixed)
        done = rows[rows["status"] == "done"]
        summary = done.assign(
            accuracy=0.95 - done["loss"],
            loss_low=done["loss"] - half_width,
            loss_high=done["loss"] + half_width,
            within_scatter=done["loss"] <= half_width,
        )
        tables = {"cases": cases, "detection_summary": summary, "reconstruction_overload": done}
        # Four units lose alike, but for `wobble`, which costs two of them and helps the others.
        units = summary.merge(pd.DataFrame({"unit": list("abcd"), "sign": [1, -1] * 2}), "cross")
        units["accuracy"] += wobble * units["sign"] * (units["frontend"] != "wide")
        for name, table in (tables | {"detection": units}).items():
            write_table(table, tmp_path / "tables" / f"{name}.csv")
        experiment = {"requirements": requirements, "conditions": {"clean": {}}}
        manifest = {"experiment": experiment, "recordings": {"r": {"synthetic": synthetic}}}
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format": FORMAT}))
        return Findings(tmp_path).ranking["verdict"].to_dict(), headline(tmp_path)

    return write


def test_an_answer_from_detection_alone_says_that_it_is_optimistic(run_with):
    assert "is optimistic" in " ".join(run_with(max_accuracy_loss_points=2)[1])
    by_clipping = run_with(max_clipped_percent=0, rank_by="clipped_percent")[1]
    assert "is optimistic" not in " ".join(by_clipping)


def test_the_cheapest_that_passes_is_named_and_a_limit_may_be_met_exactly(run_with):
    verdicts, text = run_with(max_accuracy_loss_points=2)
    assert list(verdicts.items()) == [("lean", "pass"), ("wide", "pass"), ("narrow", "fail")]
    assert text[0].startswith("Build lean: of the 2 ") and "360 kbit/s" in text[0]
    assert "2.0 points" in text[1] and "1.4 to 2.6" in text[1] and "close call" in text[1]


def test_the_worst_case_decides_and_saturation_is_told(run_with):
    verdicts, text = run_with(max_clipped_percent=0, min_accuracy=0.94)
    assert verdicts == {"wide": "pass", "lean": "fail", "narrow": "fail"}
    assert "within the scatter" in text[1]
    assert text[2] == (
        "In the condition clean, narrow, lean and wide pass, and the choice is narrow. "
        "In the condition pulses, wide passes."
    )
    assert text[4] == (
        "In the condition pulses, narrow saturates on up to 25% of its samples and loses "
        "39.5 points more than in clean. wide and lean do not saturate."
    )


def test_a_design_without_a_cost_is_not_called_cheapest(run_with):
    _, text = run_with(max_clipped_percent=0, cheapest_by="power")
    assert text[0].startswith("Build wide") and "among the 1 with a figure (7 µW" in text[0]


def test_what_was_not_measured_does_not_pass(run_with):
    verdicts, _ = run_with(max_power_uw=5)
    assert verdicts == {"narrow": "pass", "lean": "unknown", "wide": "fail"}
    _, text = run_with(max_ap_error_uv=8)
    assert text[0].startswith("No front end is shown") and "no figure for AP error" in text[0]


def test_a_design_does_not_pass_by_failing_to_run_its_hardest_case(run_with):
    verdicts, text = run_with(failed=[("pulses", "narrow")], max_clipped_percent=0)
    assert list(verdicts.items())[-1] == ("narrow", "unknown")
    assert "This answer is incomplete: of 6 cases, 1 failed." in text


def test_none_passes(run_with):
    _, text = run_with(min_accuracy=0.99)
    assert text[0].startswith("No front end meets the requirements. wide ranks first")


def test_without_requirements_fidelity_ranks_and_a_wide_interval_excuses_no_large_loss(run_with):
    # Student's half-width for four units is 3.182 × wobble / √3, against a lead of 0.016.
    assert run_with(wobble=0.0086)[1][0] == "wide is the most faithful front end."
    assert "lead over lean" in run_with(wobble=0.0088)[1][0]
    verdicts, text = run_with(wobble=0.3)
    assert list(verdicts) == ["wide", "lean", "narrow"]
    assert "its lead over lean is within the scatter. Of these, lean has the lowest" in text[0]


@pytest.mark.parametrize("synthetic", [True, False])
def test_a_real_recording_is_said_to_carry_its_first_chip(run_with, synthetic):
    _, text = run_with(synthetic=synthetic)
    assert any("first chip's noise and filters" in line for line in text) != synthetic


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1))
def test_pareto_front_is_what_nothing_dominates(points):
    expected = {
        index
        for index, (cost, loss) in enumerate(points)
        if not any(c <= cost and e <= loss and (c, e) != (cost, loss) for c, e in points)
    }
    assert set(undominated(pd.DataFrame(points, columns=["cost", "loss"])).index) == expected


def test_every_front_end_has_its_own_colour():
    families = {f"{family}_{member}": family for family in range(14) for member in range(7)}
    assert len(set(assign_colours(families).values())) == len(families)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (0.012345, "0.0123"),
        (-2.5, "−2.5"),
        (100, "100"),
        (32000.4, "32,000"),
        (None, "–"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text
