"""Each release's output folders open whole, through every reader and command."""

import numpy as np
import pandas as pd
import pytest
import spikeinterface as si

from pipeline import load_results
from pipeline.cli import main
from recordings import open_store
from tests.release.releases import FILES, FIRST, RUNS, SEARCH, assert_same_numbers

NUM_TABLES = {FIRST: 32, FILES: 26, SEARCH: 21}
NUM_CASES = {FIRST: 12, FILES: 16, SEARCH: 4}
NUM_UNITS = {FIRST: {2}, FILES: {2}, SEARCH: {11}}
SIDE_OUTPUTS = {
    "switched": ("clipped", "gain_state"),
    "shared_bits=8": ("clipped", "comparisons", "dac_steps"),
    "readout": ("clipped", "bits_sent", "filled"),
}

each_run = pytest.mark.parametrize("run", RUNS, ids=str)


@pytest.fixture
def results(run, tmp_path):
    return load_results(run.unpack(tmp_path))


@each_run
def test_every_table_reads_as_plain_pandas_has_it(run, results):
    assert len(results.table_names) == NUM_TABLES[run]
    for name in results.table_names:
        plain = pd.read_csv(results.folder / "tables" / f"{name}.csv")
        ours = results[name]
        assert list(ours)[: len(plain.columns)] == list(plain)
        assert len(ours) == len(plain)
        for column in plain.select_dtypes("number").dropna(axis="columns", how="all"):
            np.testing.assert_array_equal(ours[column].astype(float), plain[column])


@each_run
def test_every_store_opens_with_every_reader(run, results):
    assert len(results["cases"]) == NUM_CASES[run]
    for row in results["cases"].itertuples():
        case = (row.recording, row.condition, row.frontend)
        store, dataset = open_store(results.folder / row.store), results.open_dataset(*case)
        everything = (0, 0, *store.layout.segment_lengths)
        codes = store.read_codes(*everything)
        assert codes.std() > 1
        np.testing.assert_array_equal(dataset["traces_seg0"], codes)
        np.testing.assert_array_equal(results.open_recording(*case).get_traces(), codes)
        np.testing.assert_array_equal(results.open_traces(*case), store.read_uv(*everything))
        assert store.side_outputs == SIDE_OUTPUTS.get(row.frontend, ("clipped",))
        for name in store.side_outputs:
            np.testing.assert_array_equal(
                dataset[f"{name}_seg0"], store.read_side_output(name, *everything)
            )
        if run is not FILES:
            electrode = open_store(results.folder / row.input_store)
            assert bool(electrode.events()) == (row.condition == "stimulated")
        assert si.load(results.folder / row.ground_truth).get_num_units() in NUM_UNITS[run]


@pytest.mark.parametrize("run", [FIRST, FILES], ids=str)
def test_the_side_outputs_hold_what_the_tables_say(results):
    names = ["recording", "condition", "frontend"]
    clipped = results["reconstruction_overload"].set_index(names)["clipped_fraction"]
    comparisons = results["redundancy_cost"].set_index(names)["comparisons_per_sample"]
    assert clipped.max() > 0.1
    for row in results["cases"].itertuples():
        case = (row.recording, row.condition, row.frontend)
        dataset = results.open_dataset(*case)
        assert float(dataset["clipped_seg0"].mean()) == pytest.approx(clipped[case])
        if "comparisons_seg0" in dataset:
            assert float(dataset["comparisons_seg0"].mean()) == pytest.approx(comparisons[case])
        if "bits_sent_seg0" in dataset:
            sent_kbps = float(dataset["bits_sent_seg0"].mean()) * row.rate_hz / 1e3
            assert sent_kbps == pytest.approx(row.data_rate_kbps)


@each_run
def test_the_report_is_rebuilt_with_the_same_numbers_and_charts(run, results):
    ranking = results["ranking"]
    charts = {path.name for path in (results.folder / "figures").iterdir()}
    (results.folder / "tables" / "ranking.csv").unlink()
    assert main(["report", str(results.folder)]) == 0
    assert_same_numbers(results["ranking"], ranking, "ranking")
    if run is FIRST:
        old = ranking.set_index("frontend").drop(columns="rank")
        new = results["ranking"].set_index("frontend")
        pd.testing.assert_frame_equal(new.loc[old.index, list(old)], old)
    assert charts <= {path.name for path in (results.folder / "figures").iterdir()}


@each_run
def test_status_finds_it_finished(run, results, capsys):
    assert main(["status", str(results.folder)]) == 0
    printed = capsys.readouterr().out
    assert "Finished" in printed and f"{NUM_CASES[run]} done" in printed


@each_run
def test_it_passes_verify_until_it_loses_a_file(results):
    assert main(["verify", str(results.folder)]) == 0
    next(results.folder.glob("digitized/*/traces_seg0/c.*")).unlink()
    assert main(["verify", str(results.folder)]) == 1


@pytest.mark.parametrize("run", [FIRST, SEARCH], ids=str)
def test_every_sorting_opens_and_scores_as_its_table_says(results):
    from spikeinterface.comparison import compare_sorter_to_ground_truth

    counts = results["sorting_counts"]
    assert len(counts)
    for row in counts.itertuples():
        case = row.recording, row.condition, row.frontend
        sorting = results.open_sorting(*case, row.sorter, row.repeat)
        assert sorting.get_num_units() == row.found_units
        if (
            row.found_units
            and results["cases"].query("recording == @row.recording").ground_truth.any()
        ):
            truth = results.open_ground_truth(row.recording)
            comparison = compare_sorter_to_ground_truth(truth, sorting, exhaustive_gt=True)
            assert comparison.count_well_detected_units(0.8) == row.well_detected
    best = counts[counts["frontend"] != "reference"].sort_values("found_units").iloc[-1]
    analyzer = results.open_analyzer(*best[["recording", "condition", "frontend", "sorter"]])
    assert analyzer.get_num_units() == best["found_units"]
