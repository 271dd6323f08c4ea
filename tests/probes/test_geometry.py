import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from probes.contacts import make_group, make_probe
from probes.geometry import clusters, connected_part, neighbour_pairs, pitch_um, with_pitch
from probes.layout import ProbeLayout
from probes.load import load_probe
from tests.probes.positions import positions_um, wiring


@pytest.mark.parametrize(
    ("name", "expected_um"),
    [("Neuronexus-32", 25), ("Neuropixels-2.0", 15), ("SqMEA-5-30", 30), ("monotrode", None)],
)
def test_own_pitch(name, expected_um):
    assert pitch_um(positions_um(load_probe(name))) == expected_um


def test_a_single_row_has_the_pitch_of_its_spacing():
    assert pitch_um(positions_um(ProbeLayout(columns=5, pitch_um=40).build())) == 40


@pytest.mark.parametrize("name", ["Neuronexus-32", "Neuropixels-1.0", "NP2013"])
@pytest.mark.parametrize("new_um", [5, 33.3])
def test_a_pitch_scales_about_the_centre_and_keeps_the_neighbourhoods(name, new_um):
    probegroup = load_probe(name)
    before, after = positions_um(probegroup), positions_um(with_pitch(probegroup, new_um))
    np.testing.assert_allclose(after.mean(axis=0), before.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(pdist(after), pdist(before) * new_um / pitch_um(before), atol=1e-5)
    np.testing.assert_array_equal(neighbour_pairs(after), neighbour_pairs(before))
    np.testing.assert_array_equal(clusters(after, len(after), 4), clusters(before, len(after), 4))


def test_one_contact_cannot_be_scaled():
    with pytest.raises(ValueError, match="no pitch"):
        with_pitch(load_probe("monotrode"), 10)


def test_neighbours_of_a_grid_leave_out_diagonals_and_other_shanks():
    positions = positions_um(ProbeLayout(rows=2, columns=2, shanks=2).build())
    square = [[0, 1], [0, 2], [1, 3], [2, 3]]
    assert neighbour_pairs(positions).tolist() == square + (np.array(square) + 4).tolist()
    assert neighbour_pairs(positions[:1]).shape == (0, 2)


@pytest.mark.parametrize(
    "layout",
    [ProbeLayout(layout="tetrodes", rows=3, shanks=2), ProbeLayout(rows=6, columns=4, shanks=2)],
)
def test_clusters_find_the_squares_however_the_channels_are_wired(layout):
    positions = np.random.default_rng(0).permutation(positions_um(layout.build()))
    cluster_of = clusters(positions, len(positions), 4)
    for cluster in range(len(positions) // 4):
        assert np.ptp(positions[cluster_of == cluster], axis=0).tolist() == [25, 25]


@given(st.sets(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1), st.integers(1, 9))
def test_only_the_last_cluster_is_short(points, size):
    consecutive = clusters(None, len(points), size)
    assert consecutive.tolist() == [channel // size for channel in range(len(points))]
    cluster_of = clusters(np.array(sorted(points), float), len(points), size)
    assert sorted(cluster_of) == consecutive.tolist()


def test_the_connected_part_closes_the_gaps():
    first = make_probe([[0, 0], [0, 10], [0, 20]], [7, -1, 2])
    second = make_probe([[500, 0]], [4])
    connected, channels = connected_part(make_group([first, second, make_probe([[9, 9]], [-1])]))
    assert channels.tolist() == [2, 4, 7]
    assert wiring(connected) == [2, 0, 1]
    assert positions_um(connected).tolist() == [[0, 20], [500, 0], [0, 0]]
