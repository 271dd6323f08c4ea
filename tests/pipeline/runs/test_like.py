"""`like` fits a tissue to a recording that it knows nothing else about."""

import numpy as np
import pytest
import yaml

from analysis.tissue.statistics import measure_statistics
from pipeline import ExperimentError, load_results
from pipeline.experiment.load import load_experiment
from tests.pipeline.report.reading import words
from tests.pipeline.runs import lab
from tests.recordings.synthetic.making import RATE_HZ, cache, recordings, traces_uv

PROBE = {"rows": 10, "columns": 1, "pitch_um": 30}
HIDDEN = {
    "preset": "mouse_cortex",
    "probe": PROBE,
    "duration_s": 3,
    "spike_width_ms": 0.9,
    "firing": {"excitatory_rate_hz": 8},
    "background": {"thermal_uvrms": 7, "biological_uvrms": 8, "common_uvrms": 2, "spread": 0.2},
}


@pytest.fixture(scope="module")
def hidden_uv(cache_dir):
    return traces_uv(recordings(seed=77, **HIDDEN)[0])


def experiment(folder, samples_uv, beside=None, **like):
    samples_uv.astype("f4").tofile(folder / "rat.dat")
    file = {"path": "rat.dat", "dtype": "float32", "num_channels": samples_uv.shape[1]}
    file |= {"sampling_rate_hz": RATE_HZ, "gain_to_uv": 1} | like
    entry = {"source": "mearec", "like": file, "duration_s": 3} | (beside or {})
    return lab.write_experiment(folder, recordings={"mine": entry})


def assert_alike(recording, samples_uv, rate_hz):
    wanted, found = (
        measure_statistics(x, rate_hz, None) for x in (samples_uv, traces_uv(recording))
    )
    assert found.noise_uv == pytest.approx(wanted.noise_uv, rel=0.1)
    assert found.own_noise_uv == pytest.approx(wanted.own_noise_uv, rel=0.1)
    assert 1 / 1.5 < found.crossings_hz / wanted.crossings_hz < 1.5


def test_a_run_shows_the_fit_and_writes_keys_that_give_the_same_tissue(
    tmp_path, hidden_uv, scheduler
):
    path = experiment(tmp_path, hidden_uv, probe=PROBE)
    study = load_experiment(path)
    assert_alike(study.recordings[0], hidden_uv, RATE_HZ)
    summary, text = lab.printed(lambda console: lab.run(path, scheduler, console=console))
    assert summary.exit_code == 0 and not study.warnings
    folder = load_results(tmp_path / "results").folder
    assert "Own noise" in text and "Tissue, as recorded" in words(folder)
    keys = yaml.safe_load((folder / "fitted" / "mine.yaml").read_text("utf-8"))
    assert keys["background"]["thermal_uvrms"] == pytest.approx(7, rel=0.15)
    assert keys["spike_width_ms"] == pytest.approx(0.9, rel=0.15)
    again = lab.write_experiment(
        tmp_path, recordings={"mine": keys | {"probe": PROBE, "duration_s": 3}}
    )
    assert not lab.run(again, scheduler).computed


def test_the_first_chips_noise_is_taken_off_and_a_given_key_holds(tmp_path, hidden_uv):
    from frontends import find_model

    chip = {"noise_uvrms": 7, "bits": 14, "output_rate_hz": RATE_HZ}
    output = find_model("lna_sar")(**chip).digitize(hidden_uv, RATE_HZ, seed=5)
    recorded_uv = output.codes * output.format.lsb_uv
    beside = {"spike_width_ms": 0.5, "probe": "tetrode"}
    first = {"model": "lna_sar"} | chip
    study = load_experiment(
        experiment(tmp_path, recorded_uv, beside, probe=PROBE, recorded_with=first)
    )
    settings = study.experiment.recordings["mine"]
    assert settings["background"]["thermal_uvrms"] == pytest.approx(7, rel=0.2)
    assert (settings["spike_width_ms"], study.recordings[0].layout().num_channels) == (0.5, 4)


@pytest.mark.parametrize("name", ["openephys-legacy", "locust"])
def test_real_recordings(name, real_data):
    like = {"path": str(real_data / name)}
    if name == "locust":
        like = {"path": str(real_data / name / "locust_trial_01.raw"), "dtype": "int16"}
        like |= {"num_channels": 4, "sampling_rate_hz": 15_000, "gain_to_uv": 0.2}
    entries = {"fit": {"source": "mearec", "like": like}, "file": {"source": "file"} | like}
    fitted, file = load_experiment(
        {"recordings": entries, "frontends": {"f": {"model": "ideal"}}}
    ).recordings
    assert_alike(fitted, file.open(cache()).read_uv(0, 0, 130_000), file.layout().sampling_rate_hz)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (np.zeros_like, "is flat"),
        (lambda x: x[: RATE_HZ // 2], "too short"),
        (lambda x: x[:, :4] - x[:, :4].mean(axis=1, keepdims=True), "as after referencing"),
    ],
)
def test_a_file_that_cannot_be_fitted_is_refused(tmp_path, hidden_uv, change, complaint):
    with pytest.raises(ExperimentError, match=f"mine.like: .*{complaint}"):
        load_experiment(experiment(tmp_path, change(hidden_uv)))


@pytest.mark.parametrize("reference", [np.mean, np.median])
def test_bad_channels_and_a_reference_are_named(tmp_path, reference):
    noise_uv = np.random.default_rng(0).normal(0, 10, (2 * RATE_HZ, 16))
    noise_uv -= reference(noise_uv, axis=1, keepdims=True)
    samples_uv = np.column_stack([noise_uv, noise_uv[:, 3], np.zeros(len(noise_uv))])
    warnings = " ".join(load_experiment(experiment(tmp_path, samples_uv)).warnings)
    assert "leaves out 2 bad channels: 16 and 17" in warnings
    assert f"referenced to the {reference.__name__}" in warnings


def test_a_sorter_is_warned_of_too_few_spikes():
    def warnings(duration_s, **sorting):
        entries = {"r": {"source": "mearec", "preset": "mouse_cortex", "duration_s": duration_s}}
        sections = {"recordings": entries | {"other": {"source": "mearec"}}}
        sections |= {"frontends": {"f": {"model": "ideal"}}, "analyses": {"sorting": sorting}}
        return " ".join(load_experiment(sections).warnings)

    assert "r is too short for its firing rates" in warnings(5)
    assert not warnings(20) and not warnings(5, only={"recordings": ["other"]})
