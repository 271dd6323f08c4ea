"""Real sorters are compared, opened in SpikeInterface, exported, and brought back."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from spikeinterface.comparison import compare_sorter_to_ground_truth, compare_two_sorters
from spikeinterface.extractors import read_phy

from pipeline import ExperimentError, load_results
from pipeline.cli import main
from pipeline.experiment.load import load_experiment
from tests.pipeline.report.reading import words
from tests.pipeline.runs import lab
from tests.recordings.files import writers

TISSUE = {"source": "mearec", "probe": {"rows": 4, "columns": 2, "pitch_um": 40}, "units": 5}
TISSUE |= {"duration_s": 6, "firing": {"excitatory_rate_hz": 15}}
STRICT = {"name": "strict", "sorter": "tridesclous2", "sweep": {"detect_threshold": [14]}}
NAMES = ["strict_detect_threshold=14", "tridesclous2"]
# A narrow filter delays the spikes by several samples, and the rate is not the source's.
CHIP = {"chip": {"model": "lna_sar", "low_pass_hz": 2500, "low_pass_order": 3, "bits": 12}}
CASE = ("r_tissue0", "clean", "chip")


def run(folder, scheduler, sorters, frontends=CHIP, **more):
    analyses = {"sorting": {"sorters": sorters}}
    recordings = {"r": TISSUE | {"tissues": 2}}
    path = lab.write_experiment(
        folder, recordings=recordings, frontends=frontends, analyses=analyses, **more
    )
    summary, printed = lab.printed(lambda console: lab.run(path, scheduler, console=console))
    return summary, printed, load_results(folder / "results")


@pytest.fixture(scope="module")
def first(tmp_path_factory, shared_cluster):
    folder = tmp_path_factory.mktemp("sorters")
    summary, _, results = run(folder, shared_cluster.scheduler_address, ["tridesclous2", STRICT])
    assert summary.exit_code == 0
    return results


@pytest.fixture
def folder(first, tmp_path):
    """A copy of the first run, to go on from."""
    shutil.copytree(first.folder.parent, tmp_path, dirs_exist_ok=True)
    return tmp_path


def sorted_again(summary):
    return [label for label in summary.computed if "sorting with" in label]


def test_scores_and_agreement_are_those_of_spikeinterfaces_comparisons(first):
    for row in first["sorter_agreement"].itertuples():
        case = row.recording, row.condition, row.frontend
        truth, pair = (
            first.open_ground_truth(row.recording),
            [first.open_sorting(*case, n) for n in NAMES],
        )
        assert [row.sorter_a, row.sorter_b] == NAMES
        assert [row.units_a, row.units_b] == [each.get_num_units() for each in pair]
        matches = compare_two_sorters(*pair).hungarian_match_12
        assert row.matched_units == (matches != "").sum()
        for name, sorting in zip(NAMES, pair, strict=True):
            theirs = compare_sorter_to_ground_truth(truth, sorting).get_performance()
            ours = first["sorting"].set_index(["recording", "condition", "frontend", "sorter"])
            ours = ours.sort_index().loc[(*case, name)]
            for column in ("accuracy", "precision", "recall"):
                assert list(ours[column]) == pytest.approx(list(theirs[column]))
    assert len(first["sorter_agreement"]) == 4
    assert first["sorter_agreement"].eval("0 < matched_units < units_b").any()
    assert list(truth.get_property("y_um")) == list(first["neurons"]["y_um"][5:])
    assert set(truth.get_property("cell_type")) <= set(first["neurons"]["cell_type"])


def test_an_analyzer_has_its_spikes_on_the_troughs_of_the_chips_output(first):
    analyzer = first.open_analyzer(*CASE, "tridesclous2")
    analyzer.compute(["random_spikes", "templates"], progress_bar=False)
    templates = analyzer.get_extension("templates")
    troughs = templates.get_data().min(axis=2).argmin(axis=1)
    assert np.median(troughs) == templates.nbefore
    scored = first.open_sorting(*CASE, "tridesclous2").to_spike_vector()["sample_index"]
    assert np.median(analyzer.sorting.to_spike_vector()["sample_index"] - scored) >= 3
    with pytest.raises(KeyError, match=r"Its sorters are: strict.*tridesclous2"):
        first.open_sorting(*CASE, "kilosort4")


def test_the_order_of_the_sorters_changes_no_table(folder, scheduler):
    required = {"judged_by": "tridesclous2", "min_accuracy": 0.7}
    tables = []
    for sorters in ([STRICT, "tridesclous2"], ["tridesclous2", STRICT]):
        summary, _, results = run(folder, scheduler, sorters, requirements=required)
        assert not summary.computed
        tables.append({p.name: p.read_bytes() for p in (results.folder / "tables").iterdir()})
    assert tables[0] == tables[1]
    verdicts = (results.rank(required | {"judged_by": name})["verdict"][0] for name in NAMES)
    assert list(verdicts) == ["fail", "pass"]
    assert "If strict_detect_threshold=14 judged, the verdict on chip" in words(results.folder)


def test_without_front_ends_the_report_opens_with_the_sorters(folder, scheduler):
    summary, printed, results = run(folder, scheduler, ["tridesclous2", STRICT], frontends=None)
    assert summary.exit_code == 0
    assert not sorted_again(summary)
    assert list(results["cases"]["frontend"]) == ["reference"] * 2
    assert list(results["sorter_ranking"]["sorter"]) == NAMES[::-1]
    assert (results["sorter_ranking"]["run_s"] > 0).all()
    assert results["ranking"].empty
    for text in (printed, words(results.folder)):
        assert "tridesclous2 finds the most neurons" in text
        assert "over 2 tissues" in text
        assert "could not be made" not in text
    charts = {path.stem for path in (results.folder / "figures").iterdir()}
    assert charts >= {"ordered_accuracies", "accuracy_by_neuron", "unit_counts", "sorter_agreement"}
    assert results.open_analyzer("r_tissue0", "clean", "reference", NAMES[1]).get_num_units()


def test_a_sorting_that_is_exported_and_brought_back_scores_the_same(folder, scheduler, capsys):
    results = load_results(folder / "results")
    for recording in ("r_tissue0", "r_tissue1"):
        for frontend in ("reference", "chip"):
            sorting = results.open_sorting(recording, "clean", frontend, "tridesclous2")
            sorting.save(folder=folder / "saved" / recording / frontend)
            phy = folder / "phy" / recording / frontend
            case = "--recording", recording, "--frontend", frontend, "--sorter", "tridesclous2"
            assert main(["convert", str(results.folder), str(phy), *case]) == 0
    assert read_phy(phy).get_num_units() == sorting.get_num_units()
    assert main(["convert", str(results.folder), str(phy), *case, "--force"]) == 2
    assert "Choose a new name" in capsys.readouterr().err

    back = [{"name": n, "path": f"{n}/{{recording}}/{{frontend}}"} for n in ("phy", "saved")]
    summary, _, results = run(folder, scheduler, ["tridesclous2", *back])
    assert (summary.exit_code, sorted_again(summary)) == (0, [])
    scores = results["sorting"].pivot_table("accuracy", ["recording", "frontend", "unit"], "sorter")
    assert scores["tridesclous2"].mean() > 0.7
    assert list(scores["phy"]) == list(scores["saved"]) == list(scores["tridesclous2"])
    shifts_ms = results["sorting"].groupby("sorter")["time_shift_ms"].mean()
    assert np.ptp(shifts_ms) < 0.02

    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n")
    summary, _, results = run(folder, scheduler, ["tridesclous2", *back])
    assert [each for each in summary.computed if "reading" in each] == [
        "r_tissue1 / clean / chip: reading phy"
    ]


@pytest.mark.parametrize(
    ("flaw", "said"),
    [
        ("missing", "does not exist"),
        ("damaged", "cannot be read"),
        ("foreign", "is not a sorting of this case: at its spike times"),
        ("longer", "is not a sorting of this case: its spikes run"),
        ("partial", "covers only a part of this case"),
    ],
)
def test_a_flawed_outside_sorting_fails_its_own_case_alone(folder, scheduler, flaw, said):
    results = load_results(folder / "results")
    for row in results["sortings"].query("sorter == 'tridesclous2'").itertuples():
        is_flawed = (row.recording, row.condition, row.frontend) == CASE
        recording = "r_tissue1" if is_flawed and flaw == "foreign" else row.recording
        spikes = results.open_sorting(
            recording, "clean", row.frontend, row.sorter
        ).to_spike_vector()
        table = pd.DataFrame(
            {"unit": spikes["unit_index"], "time_s": spikes["sample_index"] / 32e3}
        )
        file = folder / f"{row.recording}_{row.frontend}.csv"
        table = table[table["time_s"] < 4] if is_flawed and flaw == "partial" else table
        table["time_s"] *= 1.5 if is_flawed and flaw == "longer" else 1
        if not (is_flawed and flaw == "missing"):
            file.write_text("?" if is_flawed and flaw == "damaged" else table.to_csv(index=False))
    outside = {"name": "far", "path": "{recording}_{frontend}.csv"}
    summary, printed, results = run(folder, scheduler, ["tridesclous2", outside])
    assert (summary.done, summary.failed, summary.exit_code) == (1, 1, 1)
    [line] = [line for line in printed.splitlines() if line.startswith("Failed")]
    assert "r_tissue0 / clean / chip" in line
    assert said in line
    assert list(results["sorter_ranking"]["cases"]) == [3, 3]


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"analyses": {"sorting": {"sorters": [{"name": "a", "path": "x"}]}}}, "Put {frontend}"),
        ({"requirements": {"judged_by": "nobody"}}, "No analysis has a sorter 'nobody'"),
        ({"frontends": None}, "Give one of the two"),
        (
            {"frontends": None, "analyses": ["sorting"], "requirements": {"min_accuracy": 0.5}},
            "limits front ends, and there are none",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(tmp_path, sections, said):
    with pytest.raises(ExperimentError, match=said):
        load_experiment(lab.write_experiment(tmp_path, **sections))


def test_a_sweep_names_each_sorter_by_its_values(tmp_path):
    sweep = {"detect_threshold": [4, 6], "preprocessing.common_reference": ["median"]}
    analyses = {"sorting": {"sorters": [{"sorter": "tridesclous2", "sweep": sweep}]}}
    study = load_experiment(lab.write_experiment(tmp_path, analyses=analyses))
    jobs = study.analyses["sorting"].jobs()
    assert [job.parameters for job in jobs] == [{"detect_threshold": 4}, {"detect_threshold": 6}]
    assert jobs[0].label == "tridesclous2_detect_threshold=4,common_reference=median"
    assert jobs[0].preprocessing.common_reference == "median"


def test_a_file_can_be_measured_with_no_front_end_and_no_sorter(tmp_path, scheduler):
    analyses = ["correlation", "redundancy", "reconstruction"]
    path = lab.write_experiment(tmp_path, frontends=None, analyses=analyses)
    summary, printed = lab.printed(lambda console: lab.run(path, scheduler, console=console))
    assert summary.exit_code == 0
    assert "Measured, with no front end: 1 case." in printed
    assert "could not be made" not in printed
    assert set(load_results(tmp_path / "results")["correlation"]["frontend"]) == {"reference"}


def test_a_neuropixels_signal_keeps_its_sampling_instants_and_its_probe(tmp_path, scheduler):
    from spikeinterface.extractors.neuropixels_utils import get_neuropixels_sample_shifts_from_probe

    (tmp_path / "glx").mkdir()
    writers.spikeglx(tmp_path / "glx")
    path = lab.write_experiment(
        tmp_path,
        recordings={"r": {"source": "file", "path": "glx", "channels": [3, 0, 1]}},
        conditions={"hum": {"mains": {}}},
        frontends={"half": {"model": "ideal", "output_rate_hz": writers.RATE_HZ / 2}},
        compute={"store_inputs": True},
    )
    assert lab.run(path, scheduler).exit_code == 0
    results = load_results(tmp_path / "results")
    stored, halved = (results.open_recording("r", "hum", n) for n in ("reference", "half"))
    probe = load_experiment(path).recordings[0].layout().probegroup.probes[0]
    expected = get_neuropixels_sample_shifts_from_probe(probe)[
        np.argsort(probe.device_channel_indices)
    ]
    assert list(stored.get_property("inter_sample_shift")) == list(expected) == [1 / 13, 0, 0]
    assert list(halved.get_property("inter_sample_shift")) == list(expected / 2)

    assert main(["convert", str(results.folder), str(tmp_path / "out.bin")]) == 0
    described = json.loads((tmp_path / "out_kilosort.json").read_text())
    assert (
        np.c_[described["xc"], described["yc"]].tolist() == stored.get_channel_locations().tolist()
    )
    assert (described["chanMap"], described["n_chan"]) == ([0, 1, 2], 3)


def test_segments_lie_end_to_end_in_a_phy_folder_and_come_back_apart(tmp_path, scheduler):
    from spikeinterface.core import generate_ground_truth_recording

    recording, truth = generate_ground_truth_recording([3, 2], num_units=3, seed=1)
    recording.save(folder=tmp_path / "traces", progress_bar=False)
    truth.save(folder=tmp_path / "truth")
    sorters = [{"name": "given", "path": "truth"}]
    sections = {
        "recordings": {"r": {"source": "file", "path": "traces", "ground_truth": "truth"}},
        "frontends": None,
        "analyses": {"sorting": {"sorters": sorters}},
        "compute": {"store_inputs": True},
    }
    assert lab.run(lab.write_experiment(tmp_path, **sections), scheduler).exit_code == 0
    folder, phy = tmp_path / "results", tmp_path / "phy"
    assert main(["convert", str(folder), str(phy), "--sorter", "given"]) == 0
    assert np.load(phy / "spike_times.npy").max() > 4.5 * recording.sampling_frequency
    sorters.append({"name": "phy", "path": "phy"})
    assert lab.run(lab.write_experiment(tmp_path, **sections), scheduler).exit_code == 0
    assert list(load_results(folder)["sorter_ranking"]["accuracy"]) == [1, 1]
