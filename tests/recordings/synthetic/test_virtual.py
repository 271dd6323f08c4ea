import numpy as np
import pytest

from recordings.synthetic.library import load_cells
from recordings.synthetic.placement import random_rotation
from recordings.synthetic.virtual import virtual_neurons
from recordings.tissue import Tissue
from tests.recordings.synthetic import making

CONTACTS_UM = np.column_stack([np.zeros(8), 25.0 * np.arange(8)])
EVEN = {"density_per_mm3": 15_000, "distance_um": (10, 80), "margin_um": 70, "duration_s": 0.1}


def troughs_uv(neurons):
    waveforms = np.array([cell.waveforms for cell in load_cells().values()])[neurons.cells]
    return -(waveforms.swapaxes(1, 2) @ neurons.footprints_uv).min(axis=(1, 2))


@pytest.mark.parametrize("name", load_cells())
def test_the_quick_footprint_is_lfpykits(name):
    cell, rng = load_cells()[name], np.random.default_rng(0)
    for soma_um in ([3.0, 40, 10], [-60.0, 200, 70]):
        place = np.array(soma_um), random_rotation(cell, rng), CONTACTS_UM
        slow_uv, quick_uv = (
            cell.waveforms.T @ footprint(*place)
            for footprint in (cell.footprint_uv, cell.quick_footprint_uv)
        )
        np.testing.assert_allclose(quick_uv, slow_uv, atol=2e-3 * np.abs(slow_uv).max())


def test_they_stand_for_the_cells_of_the_tissue(tmp_path):
    tissue = Tissue.in_front_of(CONTACTS_UM, 70, (10, 80), 20_000)
    neurons = virtual_neurons(tissue, CONTACTS_UM, tmp_path)
    assert len(neurons.cells) >= 4096
    assert neurons.stands_for.sum() == pytest.approx(20_000 * 0.140 * 0.315 * 0.070)
    is_pyramidal = np.array(["PC" in name for name in load_cells()])[neurons.cells]
    assert is_pyramidal.mean() == pytest.approx(0.7, abs=0.005)
    again = virtual_neurons(
        Tissue.in_front_of(CONTACTS_UM, 70, (10, 80), 10_000), CONTACTS_UM, tmp_path
    )
    np.testing.assert_array_equal(again.footprints_uv, neurons.footprints_uv)
    np.testing.assert_allclose(again.stands_for, neurons.stands_for / 2)
    assert len(list(tmp_path.glob("*/*"))) == 1


def test_none_is_wasted_between_shanks_far_apart():
    def large_spikes(contacts_um):
        neurons = virtual_neurons(
            Tissue.in_front_of(contacts_um, 110, (10, 80), 15_000), contacts_um
        )
        is_large = troughs_uv(neurons) > 40
        assert is_large.mean() > 0.05
        return neurons.stands_for[is_large].sum()

    two_shanks_um = np.vstack([CONTACTS_UM, CONTACTS_UM + np.array([3000, 0])])
    assert large_spikes(two_shanks_um) == pytest.approx(2 * large_spikes(CONTACTS_UM), rel=0.1)


def test_they_have_the_amplitudes_of_the_cells_in_simulated_tissues():
    recordings = making.recordings(probe={"rows": 8}, tissues=12, **EVEN)
    cells = [recording.cells(making.cache()) for recording in recordings]
    contacts_um = recordings[0].layout().positions_um
    real_uv = np.array(
        [
            -(waveforms.T @ load_cells()[name].footprint_uv(soma_um, turn, contacts_um)).min()
            for each in cells
            for name, soma_um, turn, waveforms in zip(
                *(each[key] for key in ("cell_types", "somata_um", "rotations", "waveforms")),
                strict=True,
            )
        ]
    )
    neurons = virtual_neurons(recordings[0].even_tissue, contacts_um)
    for least_uv in (15, 30, 60):
        expected = 12 * neurons.stands_for[troughs_uv(neurons) > least_uv].sum()
        assert abs((real_uv > least_uv).sum() - expected) < 3 * expected**0.5


def test_tissues_are_independent_and_the_first_is_the_entrys_own():
    settings = {"probe": {"rows": 4}, "pitch_um": [20, 40], **EVEN}
    recordings = making.recordings(tissues=2, **settings)
    assert [(each.name, each.tissue) for each in recordings] == [
        (f"cortex_tissue{tissue}_{pitch}um", tissue) for tissue in (0, 1) for pitch in (20, 40)
    ]
    assert recordings[0].identity() == making.recordings(**settings)[0].identity()
    somata_um = [each.cells(making.cache())["somata_um"] for each in recordings]
    np.testing.assert_array_equal(somata_um[2], somata_um[3])
    assert not np.isin(somata_um[0], somata_um[2]).any()
    first, second = (np.diff(making.traces_uv(recordings[k])[:, 0]) for k in (0, 2))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    next_seed = making.recordings(seed=2, tissues=2, **settings)
    assert not [each for each in next_seed if each.identity() in [r.identity() for r in recordings]]


def test_a_margin_needs_a_density():
    with pytest.raises(ValueError, match="goes with density_per_mm3"):
        making.recordings(margin_um=70)
