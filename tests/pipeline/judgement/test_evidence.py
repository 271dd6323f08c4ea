"""What a sorter can say against an estimate, and what an error counts for outside a chip's band."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.reconstruction.measure import AP_ERROR, LFP_ERROR
from pipeline.judgement.judge import Judgement
from pipeline.report.opening import opening
from tests.pipeline.judgement.studies import criteria, findings_of, judged, rows_of, tables_of

KEPT = NEURONS_KEPT.column


def column(judgement, name):
    return judgement.overall.table[name].to_dict()


@pytest.mark.parametrize("requirements", [{}, {"min_neurons_kept_percent": 80}])
@pytest.mark.parametrize("flag", ["disturbed", None])
@pytest.mark.parametrize("spread", [[0.0], [-0.5, 0.5], [-6.5, 6.5], [-3, 3, -1, 1]], ids=str)
def test_a_sorter_overturns_two_wrong_estimates(spread, flag, requirements):
    judgement = judged(
        rows_of("a", estimate=90, flag=flag, sorted=[41.5 + each for each in spread]),
        rows_of("b", estimate=60, flag=flag, sorted=[86.5 + each for each in spread]),
        **requirements,
    )
    assert list(column(judgement, "rank").items()) == [("b", 1), ("a", 2)]
    assert column(judgement, KEPT) == pytest.approx({"a": 41.5, "b": 86.5})
    assert column(judgement, "evidence") == {"a": "sorter", "b": "sorter"}
    assert judgement.overall.passing() == (["b"] if requirements else [])


@pytest.mark.parametrize(
    ("flag", "found", "value", "evidence"),
    [
        (None, None, 90, "estimate"),
        ("noise", None, 90, "flagged_estimate"),
        (None, 84, 90, "estimate"),
        ("noise", 84, 90, "flagged_estimate"),
        ("noise", [80, 84, 88], 84, "sorter"),
        (None, 70, 70, "sorter"),
    ],
)
def test_the_order_of_evidence(flag, found, value, evidence):
    [row] = judged(rows_of("a", estimate=90, flag=flag, sorted=found)).overall.table.itertuples()
    assert (row.neurons_kept_percent, row.evidence) == (value, evidence)


def test_more_neurons_or_steadier_tissues_refute_what_a_few_cannot():
    def value(**sorting):
        return column(judged(rows_of("a", estimate=90, **sorting)), KEPT)["a"]

    assert value(sorted=80, neurons=20) == value(sorted=[70, 90, 75, 85], neurons=10) == 90
    assert value(sorted=80, neurons=200) == value(sorted=[79, 81, 80, 80], neurons=10) == 80
    # However sure the sorter is, the estimate claims no more than its resolution.
    assert value(sorted=[88, 88, 88, 88], neurons=5000) == 90


@pytest.mark.parametrize(("neurons", "tissues"), [(15, 1), (40, 1), (40, 2), (40, 4)])
def test_a_right_estimate_is_seldom_refuted_by_chance(neurons, tissues):
    kept = np.random.default_rng(0).binomial(neurons, 0.85, (400, tissues)) * 100 / neurons
    studies = (
        rows_of(str(k), estimate=85, sorted=list(each), neurons=neurons)
        for k, each in enumerate(kept)
    )
    assert judged(*studies).pooled.means[f"{KEPT}_refuted"].mean() < 0.1


def test_a_refutation_carries_over_to_the_pitches_that_were_not_sorted():
    judgement = judged(
        rows_of("flattered", estimate=98, sorted=86, neurons=500),
        rows_of("flattered", estimate=87, pitch_um=10),
        rows_of("slighted", estimate=65, sorted=90, neurons=500),
        rows_of("slighted", estimate=60, pitch_um=10),
        min_neurons_kept_percent=80,
    )
    assert column(judgement, KEPT) == {"slighted": 85, "flattered": 75}
    assert judgement.overall.passing() == ["slighted"]
    assert set(column(judgement, "evidence").values()) == {"flagged_estimate"}


def test_a_variant_that_was_not_sorted_moves_with_its_design():
    tables = tables_of(
        rows_of("a", estimate=31, sorted=52, neurons=500),
        rows_of("a_noisy", estimate=29),
        rows_of("a_slow", estimate=1, sorted=19, neurons=500),
    )
    varied = {"name": ["a_noisy", "a_slow"], "parameter": ["noise_uvrms", "recovery_ms"]}
    tables["sweeps"] = pd.DataFrame({"kind": "assumption", "family": "a", "value": 1, **varied})
    results = Judgement(tables.get, criteria()).assumptions().results(NEURONS_KEPT)
    assert (results["result"] - results["default_result"]).tolist() == pytest.approx([-2, -33])


def test_a_refutation_stays_within_its_condition():
    judgement = judged(
        rows_of("a", condition="pulses", estimate=90, sorted=40), rows_of("a", estimate=95)
    )
    assert judgement.by_condition["c"].table.at["a", KEPT] == 95


def test_detection_refutes_nothing_and_does_not_hide_a_sorter():
    judgement = judged(
        rows_of("a", estimate=90, sorted=40, detected=99), rows_of("b", estimate=80, detected=20)
    )
    assert column(judgement, KEPT) == {"b": 80, "a": 40}
    assert column(judged(rows_of("a", detected=99)), "evidence") == {"a": "estimate"}


@pytest.mark.parametrize(
    ("estimate", "found", "truth", "value"),
    [(90, 8, "ground_truth", 40), (50, 20, "ground_truth", 50), (90, 8, "reference", 90)],
)
def test_chosen_units_can_only_count_against_an_estimate(estimate, found, truth, value):
    tables = tables_of(rows_of("a", estimate=estimate, sorted=0, neurons=20))
    summary = {"found_percent": np.nan, "neurons_found": found, "truth": truth}
    tables["sorting_summary"] = tables["sorting_summary"].assign(**summary)
    assert column(Judgement(tables.get, criteria()), KEPT) == {"a": value}


def test_the_count_of_neurons_that_covers_the_most_designs_ranks():
    chip = rows_of("chip", estimate=90, detected=95)
    assert judged(chip, rows_of("other", estimate=80)).measure is NEURONS_KEPT
    judgement = judged(chip, rows_of("readout", detected=97))
    assert judgement.measure.column == "neurons_found_percent"
    assert judgement.overall.leader == "readout"


@pytest.mark.parametrize("rank_by", [None, "ap_error_uv"])
def test_no_design_leads_or_passes_on_a_small_error_in_a_band_that_it_does_not_record(rank_by):
    designs = (
        rows_of("slow", ap_uv=0.1, recorded=0.2, data_rate_kbps=10),
        rows_of("wide", ap_uv=4, recorded=0.8),
    )
    assert column(judged(*designs, rank_by=rank_by), "rank") == {"wide": 1, "slow": 2}
    limited = judged(*designs, rank_by=rank_by, max_ap_error_uv=5)
    assert list(column(limited, "verdict").items()) == [("wide", "pass"), ("slow", "fail")]
    assert not limited.overall.records_band("slow", AP_ERROR)


def test_chips_for_field_potentials_are_ranked_in_their_own_band():
    judgement = judged(
        rows_of("a", ap_uv=0.1, recorded=0.01, lfp_uv=5),
        rows_of("b", ap_uv=0.3, recorded=0.02, lfp_uv=2),
    )
    assert (judgement.measure, judgement.overall.leader) == (LFP_ERROR, "b")


def checked_by(sorters, own_percent):
    """An estimate of 90% beside what these sorters found, in a tissue of 200 neurons."""
    tables = tables_of(rows_of("a", estimate=90, sorted=0, neurons=200))
    tables["neuron_yield"]["own_kept_percent"] = own_percent
    tables["sorting_summary"] = pd.concat(
        tables["sorting_summary"].assign(sorter=name, found_percent=found)
        for name, found in sorters.items()
    )
    return Judgement(tables.get, replace(criteria(), sorters={"sorting": list(sorters)}))


def test_a_sorter_corrects_the_estimate_by_its_gap_on_the_same_neurons():
    unlucky, wrong = checked_by({"s": 78}, own_percent=79), checked_by({"s": 70}, own_percent=85)
    assert unlucky.overall.table.loc["a", "neurons_kept_percent"] == 90
    assert wrong.overall.table.loc["a", "neurons_kept_percent"] == 75
    row = wrong.estimate_checks.iloc[0]
    assert (row.sorted_percent, row.corrected_percent, row.refuted) == (70, 75, True)
    sorter_alone = 1.96 * (75 * 25 / 200) ** 0.5
    assert sorter_alone < row.corrected_percent - row.low < sorter_alone + 2


def test_a_second_sorter_that_refutes_the_estimate_is_named_but_does_not_judge():
    judgement = checked_by({"s": 89, "t": 50}, own_percent=90)
    assert list(judgement.estimate_checks["refuted"]) == [False, True]
    assert judgement.overall.table.loc["a", "neurons_kept_percent"] == 90
    assert (
        "t does not judge, but refutes its estimate for a" in opening(findings_of(judgement)).basis
    )
