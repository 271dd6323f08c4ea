"""Verdicts, ranks, ties and close calls, on tables small enough to judge by eye."""

import numpy as np
import pandas as pd
import pytest

from pipeline.judgement.judge import Judgement
from tests.pipeline.judgement.studies import criteria, judged, rows_of, tables_of


def ranks(judgement):
    return list(judgement.overall.table["rank"].items())


def verdicts(judgement):
    return list(judgement.overall.table["verdict"].items())


def test_the_cheapest_that_passes_leads_and_a_limit_may_be_met_exactly():
    judgement = judged(
        rows_of("best", ap_uv=0.1, data_rate_kbps=480),
        rows_of("poor", ap_uv=2, data_rate_kbps=100),
        rows_of("lean", ap_uv=0.1 + 0.2, data_rate_kbps=360),
        max_ap_error_uv=0.3,
    )
    assert verdicts(judgement) == [("lean", "pass"), ("best", "pass"), ("poor", "fail")]


def test_what_was_not_measured_does_not_pass():
    designs = rows_of("dear", power_uw=7), rows_of("open"), rows_of("cheap", power_uw=3)
    expected = [("cheap", "pass"), ("open", "unknown"), ("dear", "fail")]
    assert verdicts(judged(*designs, max_power_uw=5)) == expected


def test_a_design_does_not_pass_by_failing_to_run_its_hardest_case():
    judgement = judged(
        rows_of("fragile", estimate=99),
        rows_of("fragile", condition="pulses", status="failed"),
        rows_of("sound", estimate=90),
        rows_of("sound", condition="pulses", estimate=85),
        min_neurons_kept_percent=80,
    )
    assert verdicts(judgement) == [("sound", "pass"), ("fragile", "unknown")]


def test_pairing_tells_apart_what_the_tissues_would_hide():
    tissues = np.array([70, 95, 80, 90])
    judgement = judged(
        rows_of("best", estimate=list(tissues)),
        rows_of("steady", estimate=list(tissues - [5, 6, 5, 6])),
        rows_of("erratic", estimate=list(tissues - [-4, 18, 0, 14])),
    )
    assert ranks(judgement) == [("best", 1), ("steady", 2), ("erratic", 2)]
    assert judgement.overall.table["tied_with"].to_dict() == {
        "best": "erratic",
        "steady": "erratic",
        "erratic": "best; steady",
    }


@pytest.mark.parametrize("tissues", [1, 4])
def test_a_steady_lead_under_the_estimates_resolution_is_a_tie(tissues):
    kept = {"first": 90, "second": 87.5, "third": 84}
    judgement = judged(*(rows_of(name, estimate=[v] * tissues) for name, v in kept.items()))
    assert ranks(judgement) == [("first", 1), ("second", 1), ("third", 3)]


@pytest.mark.parametrize(("flag", "expected"), [(None, [1, 2, 3]), ("disturbed", [1, 1, 3])])
def test_an_estimate_outside_its_calibration_needs_a_wider_lead(flag, expected):
    others = rows_of("b", estimate=[66, 66]), rows_of("far", estimate=[50, 50])
    judgement = judged(rows_of("a", estimate=[74, 74], flag=flag), *others)
    assert [rank for _, rank in ranks(judgement)] == expected


@pytest.mark.parametrize(
    ("wobble", "lead", "is_tie"),
    [(0.0086, 1.6, False), (0.0088, 1.6, True), (0.3, 1.6, True), (0.3, 6, False)],
)
def test_in_one_tissue_units_tell_designs_apart_but_excuse_no_large_loss(wobble, lead, is_tie):
    # Student's half-width for four units is 3.182 × wobble / √3, against a lead of 0.016.
    tables = tables_of(rows_of("a", detected=100), rows_of("b", detected=100 - lead))
    signs = pd.DataFrame({"unit": list("wxyz"), "sign": [1, -1] * 2})
    units = tables["detection_summary"].merge(signs, "cross")
    units["accuracy"] = units["found_percent"] / 100 + wobble * units["sign"] * (units.index > 3)
    judgement = Judgement((tables | {"detection": units}).get, criteria())
    assert judgement.overall.tied_with("a") == (["b"] if is_tie else [])


def test_each_condition_has_its_own_answer_and_the_worst_decides():
    kept = {("calm", "a"): 95, ("calm", "b"): 80, ("pulses", "a"): 50, ("pulses", "b"): 79}
    judgement = judged(*(rows_of(n, condition=c, estimate=v) for (c, n), v in kept.items()))
    assert judgement.overall.leader == judgement.by_condition["pulses"].leader == "b"
    assert judgement.by_condition["calm"].leader == "a"


@pytest.mark.parametrize(
    ("values", "is_close"),
    [([91, 91, 92, 92], True), ([86, 99, 94, 99], True), ([95, 96, 95, 96], False)],
)
def test_a_pass_within_the_scatter_of_its_limit_is_a_close_call(values, is_close):
    judgement = judged(rows_of("a", estimate=values), min_neurons_kept_percent=90)
    row = judgement.overall.table.loc["a"]
    assert row["verdict"] == "pass"
    assert (row["close_calls"] == "neurons_kept_percent") == is_close


@pytest.mark.parametrize(("limit", "leader"), [(None, "valid"), (70, "valid"), (90, "stretched")])
def test_an_extrapolation_leads_only_if_no_valid_design_has_its_verdict(limit, leader):
    judgement = judged(
        rows_of("stretched", estimate=95, beyond=True, data_rate_kbps=100),
        rows_of("valid", estimate=80),
        rows_of("unmeasured"),
        min_neurons_kept_percent=limit,
    )
    assert judgement.overall.leader == leader
    assert judgement.overall.ahead_by_extrapolation() == (
        ["stretched"] if leader == "valid" else []
    )


def test_variants_are_not_ranked_but_give_their_design_a_range():
    kept = {"a": 85, "a_slow": 60, "a_quick": 88, "a_noisy": 83}
    tables = tables_of(*(rows_of(name, estimate=value) for name, value in kept.items()))
    varied = {"parameter": ["recovery_ms", "recovery_ms", "noise_uvrms"], "value": [20, 0.1, 6]}
    tables["sweeps"] = pd.DataFrame(
        {"kind": "assumption", "name": list(kept)[1:], "family": "a", **varied}
    )
    judgement = Judgement(tables.get, criteria(min_neurons_kept_percent=80))
    [row] = judgement.tables()["ranking"].itertuples()
    assert (row.assumed_low, row.assumed_high, row.main_assumption) == (60, 88, "recovery_ms")
    assert judgement.assumptions().failing("a")["name"].tolist() == ["a_slow"]
