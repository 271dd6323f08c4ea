import MEAutility
import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from probes.geometry import connected_part, pitch_um
from probes.layout import ProbeLayout
from probes.load import ProbeSpec, load_probe
from tests.probes.positions import positions_um, wiring


@pytest.mark.parametrize("name", MEAutility.return_mea_list())
def test_meautility_probes_keep_their_distances_and_order(name):
    from scipy.spatial.distance import pdist

    expected = MEAutility.core.get_positions(MEAutility.return_mea_info(name))
    np.testing.assert_allclose(pdist(positions_um(load_probe(name))), pdist(expected))


@pytest.mark.parametrize("name", ["neuronexus-32", "NEURONEXUS_32", " Neuronexus 32 "])
def test_names_in_any_spelling(name):
    positions = positions_um(load_probe(name))
    assert len(positions) == 32
    assert np.diff(np.unique(positions[:, 0])).tolist() == [18, 18]


@pytest.mark.parametrize(
    ("name", "columns_um", "top_um"),
    [
        ("Neuropixels-1.0", [0, 16, 32, 48], 3820),
        ("neuropixels 2.0", [0, 32], 2865),
        ("NP2013", [0, 32, 250, 282, 500, 532, 750, 782], 705),
    ],
)
def test_neuropixels_have_their_data_sheet_geometry(name, columns_um, top_um):
    positions = positions_um(load_probe(name))
    assert len(positions) == 384
    assert np.unique(positions[:, 0]).tolist() == columns_um
    assert positions[:, 1].max() == top_um


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(ValueError, match="Did you mean Neuronexus-32"):
        load_probe("neuronexis32")


@pytest.mark.parametrize(
    ("fields", "expected_um"),
    [
        ({"rows": 2, "columns": 2, "column_pitch_um": 10}, [[0, 0], [10, 0], [0, 25], [10, 25]]),
        ({"layout": "Staggered", "columns": 3, "pitch_um": 20}, [[0, 0], [20, 10], [40, 0]]),
        ({"rows": 2, "shanks": 2}, [[0, 0], [0, 25], [250, 0], [250, 25]]),
        (
            {"layout": "tetrodes", "rows": 2},
            [[x, y + lift] for lift in (0, 150) for y in (0, 25) for x in (0, 25)],
        ),
    ],
)
def test_layouts(fields, expected_um):
    spec = TypeAdapter(ProbeSpec).validate_python(fields)
    assert positions_um(load_probe(spec)).tolist() == expected_um


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rows": 1000, "columns": 1000}, "the limit is"),
        ({"columns": 20, "shanks": 2}, "shanks overlap"),
        ({"layout": "tetrodes", "pitch_um": 150}, "tetrodes overlap"),
        ({"row": 3}, "Extra inputs"),
        (5, "probe's name"),
    ],
)
def test_a_bad_layout_is_one_error(fields, message):
    with pytest.raises(ValidationError, match=message) as caught:
        TypeAdapter(ProbeSpec).validate_python(fields)
    assert caught.value.error_count() == 1


def test_shanks_are_labelled():
    assert ProbeLayout(rows=3, shanks=4).build().probes[0].get_shank_count() == 4


def test_paths_start_at_the_folder_or_at_home(tmp_path, monkeypatch):
    (tmp_path / "my probe.CSV").write_text("x,y\n0,0\n0,20\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert wiring(load_probe("my probe.CSV", tmp_path)) == [0, 1]
    assert wiring(load_probe("~/my probe.CSV", tmp_path / "elsewhere")) == [0, 1]
    with pytest.raises(ValueError, match=r"other\.prb does not exist"):
        load_probe("other.prb", tmp_path)


def test_an_unwired_probeinterface_file(real_data):
    probegroup = load_probe(real_data / "probes/ASSY-156-P-1.json")
    assert wiring(probegroup) == list(range(64))
    assert probegroup.probes[0].get_shank_count() == 4
    assert pitch_um(positions_um(probegroup)) == 25


def test_a_kilosort_map_with_a_reference_site(real_data):
    probegroup = load_probe(real_data / "probes/neuropixPhase3B2_kilosortChanMap.mat")
    _, channels = connected_part(probegroup)
    assert set(range(384)) - set(channels) == {191}
    assert np.diff(positions_um(probegroup)[:2], axis=0).tolist() == [[-32, 0]]
