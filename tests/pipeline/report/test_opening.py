"""The words that open the report, from judgements of small tables."""

import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from pipeline.cli.run import print_answer
from pipeline.judgement.judge import Judgement
from pipeline.report import remarks
from pipeline.report.colours import assign_colours
from pipeline.report.drawings.costs import undominated
from pipeline.report.opening import opening
from pipeline.report.page import number
from tests.pipeline.judgement.studies import criteria, findings_of, judged, rows_of, tables_of

WIDE = rows_of("wide", estimate=95, data_rate_kbps=480, power_uw=7)
LEAN = rows_of("lean", estimate=86, data_rate_kbps=360)
POOR = rows_of("poor", estimate=60, data_rate_kbps=300, power_uw=3)
KEEPS = "of the neurons that the undigitized signal gives"


def said(*parts, **requirements):
    return opening(findings_of(judged(*parts, **requirements)))


@pytest.mark.parametrize(
    ("requirements", "answer"),
    [
        ({}, f"wide keeps the most neurons. wide keeps 95% {KEEPS}."),
        (
            {"min_neurons_kept_percent": 80},
            "Build lean: of the 2 front ends that meet the requirements, it has the lowest data "
            f"rate (360 kbit/s per channel). lean keeps 86% {KEEPS}.",
        ),
        ({"min_neurons_kept_percent": 90}, "Build wide: it is the only front end that meets"),
        (
            {"min_neurons_kept_percent": 80, "cheapest_by": "power"},
            "lowest power among the 1 with a value (7 µW per channel, yours).",
        ),
        ({"min_neurons_kept_percent": 99}, "wide ranks first, but fails on neurons kept (95%)."),
        ({"max_ap_error_uv": 8}, "wide breaks none, but has no value for AP error."),
    ],
)
def test_the_answer(requirements, answer):
    assert answer in said(WIDE, LEAN, POOR, **requirements).answer


def test_the_answer_gives_its_ties_its_worst_case_and_its_interval():
    first = said(
        rows_of("a", condition="calm", estimate=[99] * 4),
        rows_of("a", estimate=[70, 95, 80, 90]),
        rows_of("b", estimate=[69, 94, 79, 89]),
    )
    assert first.answer.startswith(
        "a keeps the most neurons, but cannot be told from b. At worst (r, c), a keeps 84% "
        f"{KEEPS} (95% interval over 4 tissues: 66 to "
    )
    assert [[cell.text for cell in row] for row in first.table.rows] == [
        ["1=", "a", "84", "300", "estimate"],
        ["1=", "b", "83", "300", "estimate"],
    ]


@pytest.mark.parametrize(
    ("columns", "basis"),
    [
        ({"estimate": 91}, "a calibrated estimate. No sorter has checked it"),
        ({"estimate": 91, "flag": "low_rate"}, "its calibration, as the sampling rate is low."),
        (
            {"estimate": 91, "sorted": [93, 95, 91]},
            "s finds 93% (88 to 98) where the estimate",
        ),
        (
            {"estimate": 91, "sorted": [70, 71, 72]},
            "by s. The sorter refutes the estimate",
        ),
        ({"detected": 99}, "detection with the true templates, which is optimistic"),
        ({"estimate": 91, "beyond": True}, "beyond the range in which the model of a is valid"),
        ({"estimate": 91, "status": ["done", "failed"]}, "incomplete: of 2 cases, 1 failed."),
    ],
)
def test_what_the_answer_rests_on(columns, basis):
    first = said(rows_of("a", **columns))
    assert basis in first.basis
    assert "`" not in first.answer + first.basis


def test_what_a_limit_or_another_design_adds_to_that():
    assert "close call" in said(LEAN, min_neurons_kept_percent=85).basis
    assert "close call" not in said(LEAN, min_neurons_kept_percent=80).basis
    assert "Neurons kept is not measured for readout" in said(LEAN, rows_of("readout")).basis
    stretched = said(LEAN, WIDE.assign(beyond=True))
    assert stretched.answer.startswith("lean keeps the most neurons among those with")
    assert "wide would rank ahead, but only by extrapolating" in stretched.basis
    slow = said(rows_of("slow", ap_uv=0.1, recorded=0.1), rows_of("wide", ap_uv=4, recorded=1))
    assert slow.basis.startswith("The AP error of slow does not count")
    by_error = said(rows_of("a", detected=99, ap_uv=3), rank_by="ap_error_uv")
    assert (by_error.answer, by_error.basis) == ("a's AP error is 3 µV.", "")


def test_the_terminal_shows_a_few_lines_with_names_as_they_were_typed():
    names = ["[bold]{value}", *"bcdefg"]
    judgement = judged(*(rows_of(name, estimate=95 - 5 * k) for k, name in enumerate(names)))
    console = Console(file=io.StringIO(), width=80)
    print_answer(opening(findings_of(judgement)), console)
    answer, table, basis = console.file.getvalue().strip().split("\n\n")
    assert answer.count(names[0]) == 2 and basis.startswith("This rests on")
    assert len(table.splitlines()) == 8 and names[0] in table and "2 further designs" in table


def test_the_remarks_on_conditions():
    kept = {("calm", "a"): 95, ("calm", "b"): 80, ("pulses", "a"): 50, ("pulses", "b"): 79}
    parts = [rows_of(n, condition=c, estimate=v) for (c, n), v in kept.items()]
    tables = tables_of(*parts[:2], parts[2].assign(flag="disturbed"), parts[3])
    clipped = tables["cases"].assign(clipped_fraction=[0, 0, 0.25, 0])
    tables["reconstruction_overload"] = clipped

    def told(remark, **requirements):
        return " ".join(remark(findings_of(Judgement(tables.get, criteria(**requirements)))))

    assert told(remarks.leaders_by_condition).startswith(
        "In the condition calm, a leads (95%); b does worst (80%). In the condition pulses, b leads"
    )
    assert told(remarks.leaders_by_condition, max_clipped_percent=0) == (
        "In the condition calm, a and b pass, and the choice is a. "
        "In the condition pulses, b passes."
    )
    assert told(remarks.outside_calibration).startswith("The estimate for a in pulses is outside")
    assert told(remarks.saturation) == (
        "In the condition pulses, a saturates on up to 25% of its samples and loses 45 points more "
        "than in calm. b does not saturate."
    )


@pytest.mark.parametrize("synthetic", [True, False])
def test_a_real_recording_is_said_to_carry_its_first_chip(synthetic):
    text = " ".join(remarks.real_recordings(findings_of(judged(WIDE), synthetic)))
    assert ("first chip's noise and filters" in text) != synthetic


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
