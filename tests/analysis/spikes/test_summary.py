import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from analysis.sorting import Sorting

CASES = pd.DataFrame({"condition": ["pulsed", "rest"], "clean": [False, True]})


def summary_of(accuracies, cases=CASES):
    """From repeat × unit accuracies by condition and front end."""
    rows = [
        ("cortex", *case, "tridesclous2", repeat, str(unit), value, 1.0, value, "ground_truth")
        for case, values in accuracies.items()
        for (repeat, unit), value in np.ndenumerate(values)
        if not np.isnan(value)
    ]
    names = "recording condition frontend sorter repeat unit accuracy precision recall truth"
    tables = Sorting().compare({"sorting": pd.DataFrame(rows, columns=names.split())}, cases)
    return tables["sorting_summary"].set_index(["condition", "frontend"])


@pytest.mark.parametrize(("repeats", "over", "axis"), [(4, "repeats", 1), (1, "units", 0)])
def test_the_interval_is_that_of_a_paired_t_test(repeats, over, axis):
    generator = np.random.default_rng(0)
    reference = generator.uniform(0.8, 1, (repeats, 12))
    chip = reference - generator.uniform(0, 0.2, reference.shape)
    row = summary_of({("rest", "reference"): reference, ("rest", "chip"): chip}).iloc[1]
    interval = ttest_rel(reference.mean(axis), chip.mean(axis)).confidence_interval()
    assert (row.loss_low, row.loss_high) == pytest.approx(interval)
    assert (row.accuracy, row.loss) == pytest.approx((chip.mean(), (reference - chip).mean()))
    assert (row.interval_over, row.repeats, row.within_scatter) == (over, repeats, False)
    assert np.isnan(row.scatter) == (repeats == 1)


def test_a_steady_loss_smaller_than_the_sorters_scatter_is_within_it():
    reference = np.array([[0.90], [0.95], [1.00]])
    losses = {"reference": 0, "slight": 0.01, "clear": 0.1}
    summary = summary_of({("rest", name): reference - loss for name, loss in losses.items()})
    assert summary["within_scatter"].tolist() == [True, True, False]
    assert summary["scatter"].tolist() == pytest.approx([0.05] * 3)


def test_the_total_loss_shows_what_a_spoilt_reference_hides():
    ones = np.ones((2, 3))
    accuracies = {
        ("rest", "reference"): 0.9 * ones,
        ("pulsed", "reference"): 0.2 * ones,
        ("pulsed", "chip"): 0.2 * ones,
    }
    row = summary_of(accuracies).loc["pulsed", "chip"]
    assert (row.loss, row.within_scatter) == (0, True)
    assert (row.total_loss, row.total_within_scatter) == (pytest.approx(0.7), False)
    assert summary_of(accuracies, CASES[:1])["total_loss"].isna().all()


def test_a_failed_repeat_is_left_out_of_the_pairs():
    reference = np.array([[0.5], [0.9], [1.0]])
    chip = np.array([[np.nan], [0.8], [0.9]])
    row = summary_of({("rest", "reference"): reference, ("rest", "chip"): chip}).iloc[1]
    assert (row.repeats, row.loss) == (2, pytest.approx(0.1))


def test_no_verdict_without_a_reference_or_from_one_number():
    one = np.ones((1, 1))
    summary = summary_of({("pulsed", "chip"): one, ("rest", "reference"): one}, CASES[:1])
    assert summary["within_scatter"].isna().all()
    assert summary["loss_high"].isna().all()
