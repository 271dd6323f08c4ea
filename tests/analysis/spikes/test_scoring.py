import numpy as np
import pytest
from spikeinterface.comparison import compare_sorter_to_ground_truth

from analysis.spikes.scoring import match_units, recovery_table, timing_errors_s, unit_table
from analysis.spikes.trains import Spikes
from recordings.signal import Events, Layout

LAYOUT = Layout(30_000.0, ("0",), (300_000, 300_000))


def spikes_of(trains):
    """From each unit's times in 20 s, of which each half is one segment."""
    times_s = np.concatenate(list(trains.values()))
    units = np.repeat(np.arange(len(trains)), [len(train) for train in trains.values()])
    return Spikes.ordered(list(trains), times_s // 10, times_s % 10, units)


def scored(truth, found):
    pairs, counts = match_units(truth, found, LAYOUT)
    errors_s = timing_errors_s(truth, found, pairs, LAYOUT)
    return unit_table(truth, found, pairs, errors_s, "ground_truth", np.nan), counts


def regular(unit):
    """100 spikes that meet no other unit's."""
    return 0.05 + np.arange(100) * 0.2 + unit * 0.01


def test_false_split_and_merged_units_are_counted():
    truth = spikes_of({name: regular(unit) for unit, name in enumerate("abcde")})
    found = {
        "late": regular(0) + 0.2e-3,
        "most of b": regular(1)[:70],
        "rest of b": regular(1)[70:],
        "c and some of d": np.append(regular(2), regular(3)[:60]),
        "too late for e": regular(4) + 0.5e-3,
    }
    table, counts = scored(truth, spikes_of(found))
    assert table["unit"].tolist() == list("abcde")
    assert table["accuracy"].tolist() == [1, 0.7, 100 / 160, 0, 0]
    assert table["precision"].tolist() == [1, 1, 100 / 160, 0, 0]
    assert table["recall"].tolist() == [1, 0.7, 1, 0, 0]
    np.testing.assert_allclose(table["time_shift_ms"], [0.2, 0, 0, np.nan, np.nan], atol=1e-9)
    assert counts == {
        "true_units": 5,
        "found_units": 5,
        "well_detected": 1,
        "false_units": 1,
        "split_units": 1,
        "merged_units": 1,
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_scores_are_spikeinterfaces(seed):
    generator = np.random.default_rng(seed)
    trains = {unit: 0.01 + np.cumsum(generator.uniform(0.002, 0.09, 300)) for unit in range(6)}
    found = {
        -unit: np.append(
            (train + generator.normal(0, 0.2e-3, 300))[generator.random(300) > 0.1 * unit],
            generator.uniform(0, 20, 20),
        )
        for unit, train in trains.items()
    }
    truth, found = spikes_of(trains), spikes_of(found)
    columns = ["accuracy", "precision", "recall"]
    comparison = compare_sorter_to_ground_truth(truth.to_sorting(LAYOUT), found.to_sorting(LAYOUT))
    expected = comparison.get_performance()[columns].astype(float)
    assert expected["accuracy"].between(0.5, 0.95).sum() >= 3
    np.testing.assert_allclose(scored(truth, found)[0][columns], expected)


def test_finding_nothing_scores_zero():
    table, counts = scored(spikes_of({"a": regular(0), "b": regular(1)}), Spikes.none())
    assert (table[["accuracy", "precision", "recall"]].to_numpy() == np.zeros((2, 3))).all()
    assert counts["found_units"] == counts["well_detected"] == 0


def test_recall_is_binned_by_the_latest_pulse_of_the_same_segment():
    truth = spikes_of({"a": np.array([0.5, 1.0002, 1.0040, 2.0001, 2.0041, 11.0002])})
    errors_s = np.array([0, np.nan, 0, 0, 0, 0])
    events = [
        Events("stimulation", 0, np.array([1.0, 2.0]), np.full(2, 1e-3)),
        Events("motion", 0, np.array([0.4]), np.array([1.0])),
    ]
    table = recovery_table(truth, errors_s, events, LAYOUT)
    assert table.to_numpy().tolist() == [[0, 0.5, 2, 1, 0.5], [3, 5, 2, 2, 1]]
    assert recovery_table(truth, errors_s, [], LAYOUT).empty


def test_spikes_come_back_from_a_file(tmp_path):
    first, second = spikes_of({"007": regular(0), "µ": regular(1)}), Spikes.none()
    Spikes(first.unit_ids, first.segments, first.times_s, first.units, second).save(tmp_path / "s")
    loaded = Spikes.load(tmp_path / "s")
    assert loaded.unit_ids == ("007", "µ")
    for name in ("segments", "times_s", "units"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(first, name))
    assert loaded.stand_in.unit_ids == ()
    assert [path.name for path in tmp_path.iterdir()] == ["s"]
