"""Chips whose data rate follows the signal, through whole runs."""

import numpy as np
import pytest

from frontends import Wiring, find_model
from pipeline import load_results
from pipeline.errors import ExperimentError
from pipeline.experiment.load import load_experiment
from pipeline.jobs.transfer import Digitizer
from probes import load_probe
from recordings.array_signal import ArraySignal
from recordings.store import open_store
from tests.pipeline.report.reading import words
from tests.pipeline.runs import lab

READOUTS = {
    "array": {"model": "wired_or"},
    "crossing": {"model": "level_crossing"},
    "gate": {"model": "snippets", "neighbours": 2},
}
CORTEX = {"source": "mearec", "duration_s": 1.5, "density_per_mm3": 15_000}


def experiment(folder, **analyses):
    sampling = {"coded": {"model": "lna_sar", "lossless_order": 1}, "words": {"model": "lna_sar"}}
    return lab.write_experiment(
        folder,
        recordings={"cortex": CORTEX},
        conditions={"clean": {}, "pulses": {"stimulation": {"start_s": 0.1, "pause_s": 0}}},
        frontends=READOUTS | sampling,
        analyses={name: {} for name in ("reconstruction", "correlation", "redundancy")} | analyses,
        requirements={"cheapest_by": "peak_data_rate"},
    )


@pytest.fixture(scope="module")
def output(tmp_path_factory, shared_cluster):
    folder = tmp_path_factory.mktemp("readouts")
    summary = lab.run(experiment(folder, neuron_yield={}), shared_cluster.scheduler_address)
    assert summary.exit_code == 0
    return folder / "results"


def test_the_rates_are_those_of_the_stored_counts(output):
    cases = load_results(output)["cases"]
    for case in cases.query("frontend != 'words'").itertuples():
        bits = lab.samples(output / case.store)["bits_sent_seg0"].astype(float)
        assert case.data_rate_kbps == pytest.approx(bits.mean() * 30)
        busiest = np.convolve(bits.mean(axis=1), np.ones(30)).max()
        assert case.peak_data_rate_kbps == pytest.approx(busiest)
    words = cases.query("frontend == 'words'")
    assert {*words["data_rate_kbps"], *words["peak_data_rate_kbps"]} == {300}


def test_the_report_shows_both_rates_and_what_stimulation_does(output):
    said = words(output)
    assert "its link must carry" in said
    peaks = load_results(output)["cases"].set_index(["frontend", "condition"]).peak_data_rate_kbps
    factor = peaks["crossing", "pulses"] / peaks["crossing", "clean"]
    assert f"pulses multiplies the peak rate by {factor:.0f} for crossing" in said
    assert (output / "figures" / "link.svg").exists()
    page = (output / "report.html").read_text("utf-8")
    assert "kbit/s, pulses" in page
    assert "could not be made" not in page


def test_the_estimate_covers_readouts_and_the_ranking_takes_what_covers_most(output, scheduler):
    kept = load_results(output)["ranking"].set_index("frontend")["neurons_kept_percent"]
    assert kept.notna().all() and kept["coded"] == kept["words"] > kept["gate"]

    some = {"only": {"frontends": list(kept.index.drop(list(READOUTS)))}}
    both = experiment(output.parent, neuron_yield=some, detection={"only": {"conditions": "clean"}})
    assert lab.run(both, scheduler).exit_code == 0
    assert "is not measured for" not in words(output)
    ranking = load_results(output)["ranking"]
    assert ranking["neurons_found_percent"].is_monotonic_decreasing
    assert ranking["neurons_found_percent"].notna().all()


@pytest.mark.parametrize("settings", [{"wires": 4, "decodes": "line"}, {"array_channels": 48}])
def test_a_wide_array_is_digitized_as_a_whole_on_its_own_geometry(tmp_path, settings):
    probegroup, model = load_probe("Neuropixels-1.0"), find_model("wired_or")(**settings)
    traces_uv = np.random.default_rng(0).normal(0, 30, (900, 384)).astype(np.float32)
    signal = ArraySignal(traces_uv, 30e3, probegroup=probegroup)
    Digitizer(signal, model, seed=4, chunk_s=0.007).write_store(tmp_path / "store.zarr", threads=2)

    def whole(positions_um):
        wiring = Wiring(30e3, np.arange(384), 4, positions_um=positions_um)
        return model.step(wiring, {}, traces_uv, last=True)[0].codes

    stored = open_store(tmp_path / "store.zarr").read_codes(0, 0, 900)
    np.testing.assert_array_equal(stored, whole(signal.layout.positions_um))
    assert (stored != whole(None)).any() == ("wires" in settings)


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ({"model": "wired_or", "lossless_order": 1}, "Remove lossless_order"),
        (
            {"model": "delta_sigma", "lossless_order": 1, "cost": {"sends": "bitstream"}},
            "coder needs codes",
        ),
    ],
)
def test_a_coder_with_no_samples_to_code_is_refused(tmp_path, entry, complaint):
    with pytest.raises(ExperimentError, match=complaint):
        load_experiment(lab.write_experiment(tmp_path, frontends={"a": entry}))
