"""Means and intervals over tissues, on values whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.spikes.summary import FOUND, MEAN_LOSS
from pipeline.judgement.pooling import Pooled

STUDIES = 4000


def scores_of(values, column, **more):
    """From front end × pitch × tissue."""
    frontend, pitch, tissue = np.indices(values.shape).reshape(3, -1)
    names = [f"r_tissue{t}_{p + 1}um" for t, p in zip(tissue, pitch, strict=True)]
    labels = {"recording": names, "condition": "c", "frontend": frontend.astype(str)}
    labels |= {"entry": "r", "pitch_um": pitch + 1.0, "tissue": tissue}
    columns = {column: values.ravel()} | {name: each.ravel() for name, each in more.items()}
    return pd.DataFrame(labels | {"model": "m", "status": "done"} | columns)


def coverage(metric, truth, values, **more):
    """Each study is a front end of its own."""
    worst = Pooled.of(scores_of(values, metric.column, **more), [metric]).worst(metric)
    return (
        (worst[f"{metric.column}_low"] <= truth) & (truth <= worst[f"{metric.column}_high"])
    ).mean()


def test_an_interval_is_students():
    values = np.array([81.0, 84, 80, 86])
    pooled = Pooled.of(scores_of(values[None, None], NEURONS_KEPT.column), [NEURONS_KEPT])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    for rows in (pooled.means, pooled.worst(NEURONS_KEPT)):
        row = rows.iloc[0]
        assert row["recording"] == "r"
        assert (row["neurons_kept_percent_low"], row["neurons_kept_percent_high"]) == pytest.approx(
            expected
        )


@pytest.mark.parametrize("true_means", [[80], [80, 85, 90], [80] * 6], ids=str)
def test_with_four_tissues_the_interval_of_the_worst_case_covers_the_truth(true_means):
    noise = np.random.default_rng(0).normal(0, 2, (STUDIES, len(true_means), 4))
    assert 0.93 < coverage(NEURONS_KEPT, 80, noise + np.array(true_means)[:, np.newaxis]) < 0.995


@pytest.mark.parametrize("neurons", [10, 20, 50])
def test_so_does_that_of_a_sorter_which_keeps_or_drops_whole_neurons(neurons):
    rng = np.random.default_rng(0)
    shape = (STUDIES, 1, 4)
    present = np.maximum(rng.poisson(neurons, shape), 1)
    kept, gained = rng.binomial(present, 0.8), rng.poisson(0.03 * neurons, shape)
    weights = {f"{FOUND.column}_weight": present}
    assert coverage(FOUND, 83, 100 * (kept + gained) / present, **weights) > 0.92


def test_tissues_count_by_their_neurons():
    weights = {f"{FOUND.column}_weight": np.array([2.0, 18])}
    scores = scores_of(np.array([[[50.0, 100]]]), FOUND.column, **weights)
    assert Pooled.of(scores, [FOUND]).means[FOUND.column].tolist() == [pytest.approx(95)]


def test_a_mean_over_the_pitches_has_the_scatter_of_the_tissues_means():
    values = np.random.default_rng(0).normal(5, 2, (1, 3, 4))
    ends = {f"{MEAN_LOSS.column}_low": values - 1, f"{MEAN_LOSS.column}_high": values + 1}
    pooled = Pooled.of(scores_of(values, MEAN_LOSS.column, **ends), [MEAN_LOSS])
    expected = stats.ttest_1samp(values[0].mean(axis=0), 0).confidence_interval()
    row = pooled.worst(MEAN_LOSS).iloc[0]
    assert (row[f"{MEAN_LOSS.column}_low"], row[f"{MEAN_LOSS.column}_high"]) == pytest.approx(
        expected
    )
