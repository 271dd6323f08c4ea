"""Our recordings against MEArec's own, which it makes from full templates and in one piece."""

import copy

import h5py
import MEArec
import MEAutility
import numpy as np
import pytest

from _neurafe.settings import SettingError
from recordings.synthetic.library import load_cells
from recordings.synthetic.mearec_steps import seeded_mearec
from recordings.synthetic.spikes import mearec_seeds
from tests.recordings.synthetic.making import SPIKES_ONLY, cache, recordings, traces_uv, trains

pytestmark = pytest.mark.filterwarnings("ignore:divide by zero")  # MEArec's SNR, with no noise.
PROBE = "tetrode-mea-l"
INFO = {"params": {"dt": 1 / 32, "cut_out": [2, 5], "drifting": False}}


def template_generator(names, somata_um, rotations, shifts_um=None, probe=PROBE):
    contacts_um = MEAutility.return_mea(probe).positions[:, 1:]
    paths_um = somata_um[:, np.newaxis] + np.outer(shifts_um or [0], [0, 1, 0])
    templates = [
        [
            cell.footprint_uv(soma_um, rotation, contacts_um).T @ cell.waveforms
            for soma_um in path_um
        ]
        for cell, path_um, rotation in zip(
            map(load_cells().get, names), paths_um, rotations, strict=True
        )
    ]
    fields = {
        "templates": np.squeeze(templates),
        "locations": np.squeeze(paths_um[..., [2, 0, 1]]),
        "rotations": np.zeros((len(names), 3)),
        "celltypes": np.array(names),
    }
    info = copy.deepcopy(INFO) | {"electrodes": MEAutility.return_mea_info(probe)}
    return MEArec.TemplateGenerator(temp_dict=fields, info=info)


def mearec_recording(generator, template_ids=None, **recording_parameters):
    parameters = {
        "spiketrains": {"n_exc": 3, "n_inh": 1, "duration": 2},
        "cell_types": {"excitatory": ["PC"], "inhibitory": ["BP", "BC", "BTC", "ChC", "MC", "NGC"]},
        "templates": {"min_dist": 30, "min_amp": 60, "max_amp": 300},
        "seeds": mearec_seeds(1) | {"noise": 0},
        "recordings": {"modulation": "template", "noise_level": 0, "filter": False}
        | {"chunk_duration": 0, "fs": None}
        | recording_parameters,
    }
    with seeded_mearec(0):
        return MEArec.gen_recordings(
            parameters, tempgen=generator, template_ids=template_ids, tmp_mode=None, verbose=False
        )


def assert_equal_recordings(ours, theirs):
    assert np.ptp(theirs.recordings) > 100
    np.testing.assert_allclose(traces_uv(ours), theirs.recordings, atol=0.01)
    for train, expected in zip(trains(ours), theirs.spiketrains, strict=True):
        np.testing.assert_array_equal(train, (expected.times * theirs.fs).magnitude.astype(int))


@pytest.mark.parametrize(
    ("settings", "parameters"),
    [
        ({}, {}),
        ({"sampling_rate_hz": 20_000}, {"fs": 20_000}),
        (
            {"bursting": {"fraction": 1, "spikes_per_burst": 1}},
            {"bursting": True, "n_bursting": None, "n_burst_spikes": 1},
        ),
    ],
)
@pytest.mark.parametrize("probe", [PROBE, "Neuronexus-32"])
def test_the_recording_is_mearecs_own(probe, settings, parameters):
    (ours,) = recordings(probe=probe, units=4, duration_s=2, **SPIKES_ONLY, **settings)
    cells = ours.cells(cache())
    generator = template_generator(
        cells["cell_types"], cells["somata_um"], cells["rotations"], probe=probe
    )
    assert_equal_recordings(ours, mearec_recording(generator, np.arange(4), **parameters))


def save_templates(path, shifts_um=None):
    names = 6 * list(load_cells())
    somata_um = np.random.default_rng(0).uniform([-30, -50, 10], [30, 50, 35], (len(names), 3))
    generator = template_generator(names, somata_um, [np.eye(3)] * len(names), shifts_um)
    MEArec.save_template_generator(generator, path, verbose=False)
    return generator


def test_a_templates_file_gives_mearecs_own_choice_and_recording(tmp_path):
    path = tmp_path / "my templates.h5"
    theirs = mearec_recording(save_templates(path))
    (ours,) = recordings(templates=str(path), units=4, duration_s=2, **SPIKES_ONLY)
    assert_equal_recordings(ours, theirs)
    somata_um = [[row["distance_um"], row["x_um"], row["y_um"]] for row in ours.neurons(cache())]
    np.testing.assert_allclose(somata_um, theirs.template_locations)
    assert ours.pitch_um == 16

    with h5py.File(path, "r+") as file:
        file["templates"][theirs.template_ids[0], 0, 100] += 1
    (changed,) = recordings(templates=str(path), units=4, duration_s=2, **SPIKES_ONLY)
    assert changed.identity() != ours.identity()
    assert not np.array_equal(traces_uv(changed), traces_uv(ours))


def test_drifting_templates_drift_like_the_library(tmp_path):
    save_templates(tmp_path / "drifting.h5", shifts_um=[-20, -10, 0, 10, 20])
    drift = {"speed_um_per_min": 1200, "range_um": 40}
    (ours,) = recordings(
        templates=str(tmp_path / "drifting.h5"), units=2, duration_s=4, drift=drift
    )
    spikes = ours._spikes(cache())
    expected_um = np.interp(spikes["samples"] / 32_000, [0, 1, 3, 4], [0, 20, -20, 0])
    assert np.abs(10 * (spikes["steps"] - 2) - expected_um).max() <= 5.01
    assert np.isfinite(traces_uv(ours)).all()


def test_a_templates_file_that_will_not_do_is_refused_at_once(tmp_path):
    path = tmp_path / "templates.h5"
    with pytest.raises(SettingError, match="does not exist"):
        recordings(templates=str(path))
    path.write_text("not HDF5")
    with pytest.raises(SettingError, match="not a MEArec templates file"):
        recordings(templates=str(path))
    save_templates(path)
    with pytest.raises(SettingError, match=r"^units: Among the 78 templates"):
        recordings(templates=str(path), units=70)
    with pytest.raises(SettingError, match="no drifting templates"):
        recordings(templates=str(path), units=2, drift={})
