"""The ranking of sorters, and the sorter that decides between front ends, from tables alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipeline.judgement.criteria import Criteria
from pipeline.judgement.judge import Judgement
from pipeline.report.opening import opening
from tests.pipeline.judgement.studies import (
    CASE,
    REQUIREMENTS,
    criteria,
    findings_of,
    rows_of,
    tables_of,
)

LUCK = np.random.default_rng(0).uniform(0.3, 0.7, (6, 1))
"""Each tissue has its own level, which is the same for all sorters."""


def accuracies(gain, seed, tissues=6):
    return LUCK[:tissues] + gain + np.random.default_rng(seed).normal(0, 0.02, (tissues, 20))


def compared(entries, truth="ground_truth", false_units=None):
    """`entries` has, for each entry and sorter, the accuracies as tissue × neuron."""
    rows = [
        (f"{entry}_tissue{tissue}", entry, tissue, sorter, str(unit), accuracy)
        for entry, sorters in entries.items()
        for sorter, values in sorters.items()
        for (tissue, unit), accuracy in np.ndenumerate(values)
    ]
    units = pd.DataFrame(
        rows, columns=["recording", "entry", "tissue", "sorter", "unit", "accuracy"]
    )
    units = units.assign(condition="c", frontend="reference", truth=truth, snr=9.0, spikes=50)
    sortings = units[[*CASE, "sorter"]].drop_duplicates()
    cases = units[[*CASE, "entry", "tissue"]].drop_duplicates()
    tables = {
        "cases": cases.assign(pitch_um=25, model=None, status="done"),
        "sorting": units.drop(columns=["entry", "tissue"]),
        "sorting_summary": sortings,
        "sorting_counts": sortings.assign(false_units=sortings["sorter"].map(false_units or {})),
    }
    return Judgement(tables.get, criteria())


def words(judgement):
    first = opening(findings_of(judgement))
    return f"{first.answer} {first.basis}"


def test_a_lead_is_paired_by_tissue_and_has_students_interval():
    a, b = accuracies(0.03, 1), accuracies(0, 2)
    judgement = compared({"r": {"b": b, "a": a, "c": accuracies(0, 3)}})
    expected = stats.ttest_rel(a.sum(axis=1), b.sum(axis=1)).confidence_interval()
    assert judgement.sorters.overall.lead("a", "b")[1:] == pytest.approx(tuple(expected))
    table = judgement.tables()["sorter_ranking"].set_index("sorter")
    assert table["rank"].to_dict() == {"a": 1, "b": 2, "c": 2}
    assert table.at["b", "tied_with"] == "c"
    # Unpaired, the tissues' luck would hide the lead.
    assert table.at["a", "neurons_found_low"] < table.at["b", "neurons_found"]
    assert judgement.tables()["ranking"].empty


def test_in_one_tissue_a_lead_is_paired_by_neuron_and_the_opening_says_so():
    a, b = accuracies(0.03, 1, tissues=1), accuracies(0, 2, tissues=1)
    judgement = compared({"r": {"a": a, "b": b}})
    expected = stats.ttest_rel(20 * a[0], 20 * b[0]).confidence_interval()
    assert judgement.sorters.overall.lead("a", "b")[1:] == pytest.approx(tuple(expected))
    assert "over 20 neurons" in words(judgement)
    assert "one tissue" in words(judgement)


@pytest.mark.parametrize(
    ("gain", "said"),
    [
        (0.05, "The order reverses: in drift, b finds 1."),
        (0.002, "may reverse, but within the scatter"),
        (-0.05, "No other sorter leads in any recording."),
    ],
)
def test_the_opening_says_where_the_order_reverses(gain, said):
    still = {"a": accuracies(0.2, 1), "b": accuracies(0, 2)}
    b = accuracies(0, 4)
    drift = {"a": accuracies(0, 3), "b": b - b.mean() + accuracies(gain, 3).mean() + 1e-4}
    judgement = compared({"still": still, "drift": drift})
    assert words(judgement).startswith("a finds the most neurons")
    assert said in words(judgement)
    by_recording = judgement.tables()["sorter_ranking_by_recording"].drop_duplicates("recording")
    assert list(by_recording["sorter"]) == ["a", "b" if gain > 0 else "a"]


def test_a_sorter_does_not_lead_by_lacking_the_hard_cases():
    easy = {"a": accuracies(0.25, 1), "partial": accuracies(0.2, 2)}
    judgement = compared({"easy": easy, "hard": {"a": accuracies(-0.25, 3)}})
    assert judgement.sorters.overall.leader == "a"
    assert "Only 6 of 12 sorted cases" in words(judgement)


def test_a_leader_that_floods_the_result_with_false_units_is_named():
    sorters = {"wild": accuracies(0.1, 1), "calm": accuracies(0, 2)}
    judgement = compared({"r": sorters}, false_units={"wild": 80, "calm": 1})
    assert "wild also gives 80.0 false units" in words(judgement)


def test_agreement_with_itself_makes_no_sorter_the_best():
    judgement = compared({"r": {"a": accuracies(0.3, 1), "b": accuracies(0, 2)}}, "reference")
    assert judgement.tables()["sorter_ranking"]["rank"].isna().all()
    assert words(judgement).startswith("No sorter can be called best")


def judged_by(order, **requirements):
    """The sorter s prefers the design x, and t prefers y."""
    found = {"s": {"x": 95, "y": 60}, "t": {"x": 60, "y": 95}}
    parts = {
        sorter: tables_of(*(rows_of(name, sorted=[value] * 3) for name, value in values.items()))
        for sorter, values in found.items()
    }
    summary = pd.concat(parts[name]["sorting_summary"].assign(sorter=name) for name in order)
    tables = parts["s"] | {"sorting_summary": summary, "sortings": summary}
    required = REQUIREMENTS(min_neurons_found_percent=90, **requirements)
    return Judgement(tables.get, Criteria.of(required, {"sorting": {"sorters": order}}))


def test_judged_by_decides_whatever_the_order_and_the_first_sorter_does_without_it():
    for order in (["s", "t"], ["t", "s"]):
        assert judged_by(order, judged_by="T").overall.passing() == ["y"]
        assert judged_by(order).overall.passing() == [{"s": "x", "t": "y"}[order[0]]]
    assert "If t judged, the verdict on x would be fail, and y would lead." in words(
        judged_by(["s", "t"])
    )
    with pytest.raises(ValueError, match="No analysis has a sorter 'u'"):
        judged_by(["s", "t"], judged_by="u")
