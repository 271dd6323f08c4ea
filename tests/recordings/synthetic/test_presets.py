"""Presets, firing rates, spike widths, fixed shanks and sparse arrays."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

from analysis.tissue.statistics import measure_statistics, spike_band
from probes import load_probe
from recordings.mearec_source import MearecSource
from recordings.synthetic.library import load_cells
from recordings.synthetic.rates import rate_quantiles_hz, spike_times_s
from recordings.synthetic.settings import Firing
from recordings.synthetic.virtual import virtual_neurons
from tests.recordings.synthetic.making import RATE_HZ, cache, recordings, traces_uv, trains

SILENT = {"units": 0, "lfp": None, "duration_s": 2}


def test_a_key_beside_a_preset_replaces_only_that_key():
    source = MearecSource(preset="mouse_cortex", background={"thermal_uvrms": 3}, margin_um=20)
    assert (source.background.thermal_uvrms, source.background.common_uvrms) == (3, 4.5)
    assert (source.margin_um, source.density_per_mm3) == (20, 15_000)
    chosen = MearecSource(preset="mouse_cortex", units=15, background=None)
    assert (chosen.density_per_mm3, chosen.background, chosen.spike_width_ms) == (None, None, 0.65)
    assert MearecSource(**source.model_dump()).model_dump() == source.model_dump()


def test_mouse_cortex_is_within_a_fifth_of_the_real_values():
    [recording] = recordings(preset="mouse_cortex", duration_s=4)
    contacts_um = recording.layout().positions_um
    found = measure_statistics(traces_uv(recording), RATE_HZ, contacts_um)
    assert found.noise_uv == pytest.approx(9.5, rel=0.2)
    assert found.own_noise_uv == pytest.approx(7.0, rel=0.2)
    assert np.median(recording.firing_rates_hz()) == pytest.approx(1.75, rel=0.2)

    neurons = virtual_neurons(recording.even_tissue, contacts_um, cache())
    padded = (np.pad(cell.shaped(0.65).T, [(300, 300), (0, 0)]) for cell in load_cells().values())
    shapes = np.array([spike_band(each, RATE_HZ)[340:420] for each in padded])
    spikes_uv = shapes[neurons.cells] @ neurons.footprints_uv[:, :, :4]
    best_uv = spikes_uv[np.arange(len(spikes_uv)), :, spikes_uv.min(axis=1).argmin(axis=1)]
    large_uv = best_uv[best_uv.min(axis=1) < -45]
    widths_ms = np.array([each[each.argmin() :].argmax() for each in large_uv]) * 1e3 / RATE_HZ
    assert np.median(widths_ms) == pytest.approx(0.63, rel=0.2)
    assert (widths_ms < 0.4).mean() == pytest.approx(0.15, rel=0.2)


@pytest.mark.parametrize(
    "firing",
    [
        {"rate_spread": 2},
        {"rate_spread": 2.7, "max_rate_hz": 40},
        {"gamma_shape": 0.1, "rate_spread": 0},
        {"gamma_shape": 8, "rate_spread": 1},
        {"refractory_ms": 40},
    ],
    ids=str,
)
def test_the_mean_rate_is_the_one_that_was_set(firing):
    settings = Firing(excitatory_rate_hz=15, **firing)
    trains_s = spike_times_s(settings, 600, 0, 2.0, seed=0)
    assert np.mean([(each < 2).sum() / 2 for each in trains_s]) == pytest.approx(15, rel=0.07)
    shortest_s = min(np.diff(each).min(initial=1) for each in trains_s)
    assert shortest_s >= settings.refractory_ms / 1e3 - 1e-9


def test_wide_rates_are_log_normal_and_end_at_the_greatest():
    shares = np.linspace(0.01, 0.99, 50)
    rates_hz = rate_quantiles_hz(Firing(rate_spread=1, refractory_ms=0.5), 2.0, shares)
    sigma = np.log(2) ** 0.5
    np.testing.assert_allclose(rates_hz, stats.lognorm(sigma, scale=2**0.5).ppf(shares), 1e-4)
    cut_hz = rate_quantiles_hz(Firing(rate_spread=3, max_rate_hz=20), 5.0, np.array([0.5, 1.0]))
    assert cut_hz[0] < 5 and cut_hz[1] == pytest.approx(20)
    with pytest.raises(ValueError, match="needs a max_rate_hz above"):
        Firing(max_rate_hz=10)


def test_the_whole_probe_shares_the_common_noise_and_contacts_differ_in_their_own():
    none = {"thermal_uvrms": 0, "biological_uvrms": 0}
    common_uv = traces_uv(recordings(background=none | {"common_uvrms": 6}, **SILENT)[0])
    assert common_uv.std() == pytest.approx(6, rel=0.03) and not np.ptp(common_uv, axis=1).any()
    own_uv = traces_uv(
        recordings(background=none | {"thermal_uvrms": 8, "spread": 0.3}, **SILENT)[0]
    )
    assert np.median(own_uv.std(axis=0)) == pytest.approx(8, rel=0.02)
    assert np.log(own_uv.std(axis=0)).std() == pytest.approx(0.3, rel=0.05)


def test_a_fixed_shank_is_tiled_anew_in_the_same_tissue():
    shank = {"width_um": 36, "length_um": 216}
    made = recordings(preset="mouse_cortex", probe=shank, pitch_um=[9, 18, 36], duration_s=1)
    assert [each.layout().num_channels for each in made] == [96, 24, 6]
    for each, pitch_um in zip(made, (9, 18, 36), strict=True):
        assert (np.ptp(each.layout().positions_um, axis=0) + pitch_um).tolist() == [36, 216]
        assert each.pitch_um == pitch_um and each.even_tissue == made[0].even_tissue
    with pytest.raises(ValueError, match="needs both"):
        MearecSource(probe={"width_um": 36})
    with pytest.raises(ValueError, match="cannot go with rows"):
        MearecSource(probe=shank | {"rows": 4})


def test_cells_lie_on_all_sides_of_a_utah_arrays_tips_and_nowhere_else():
    tips_um = load_probe("Utah-96").probes[0].contact_positions
    assert len(tips_um) == 96 and set(KDTree(tips_um).query(tips_um, 2)[0][:, 1]) == {400}
    keys = {"preset": "primate_motor_cortex", "probe": "Utah-96", "min_spacing_um": 0}
    [recording] = recordings(duration_s=0.1, **keys)
    somata_um = recording.cells(cache())["somata_um"]
    apart_um, nearest = KDTree(np.column_stack([tips_um, np.zeros(96)])).query(somata_um)
    assert len(somata_um) == pytest.approx(96 * 15e-6 * 4 / 3 * np.pi * (60**3 - 10**3), rel=0.02)
    assert stats.kstest(apart_um**3, stats.uniform(10**3, 60**3 - 10**3).cdf).pvalue > 0.01
    sides = np.column_stack([somata_um[:, :2] - tips_um[nearest], somata_um[:, 2]]) > 0
    np.testing.assert_allclose(sides.mean(axis=0), 0.5, atol=0.05)


def test_a_tip_has_no_plane_that_doubles_a_spike():
    grid = {"rows": 2, "pitch_um": 400}
    [recording] = recordings(probe=grid, surround=True, density_per_mm3=5000, duration_s=0.1)
    cells, contacts_um = recording.cells(cache()), recording.layout().positions_um
    cell = load_cells()[cells["cell_types"][0]]
    planar_uv = cell.footprint_uv(cells["somata_um"][0], cells["rotations"][0], contacts_um)
    peak_uv = recording.neurons(cache())[0]["peak_uv"]
    assert peak_uv == pytest.approx(-(cell.waveforms.T @ planar_uv).min() / 2, rel=1e-4)


def test_a_sparse_grid_keeps_its_box_of_tissue_unless_a_preset_is_named():
    keys = {"probe": {"rows": 2, "columns": 2, "pitch_um": 400}, "density_per_mm3": 15_000}
    assert not recordings(**keys)[0].even_tissue.near_um
    assert recordings(preset="mouse_cortex", **keys)[0].even_tissue.shell_um == (10, 80)
    far = keys | {"probe": {"rows": 2, "pitch_um": 2000}, "margin_um": 110, "surround": False}
    flat = recordings(preset="mouse_cortex", **far)[0].even_tissue
    assert flat.num_cells == pytest.approx(2 * 15e-6 * np.pi * 110**2 * 70, rel=0.02)


def test_a_sparse_array_gives_the_same_samples_however_it_is_read():
    probe = {"rows": 5, "columns": 5, "pitch_um": 400}
    [recording] = recordings(preset="primate_motor_cortex", probe=probe, duration_s=0.3)
    whole_uv, signal, channels = (
        traces_uv(recording),
        recording.open(cache()),
        np.array([24, 3, 17]),
    )
    np.testing.assert_array_equal(
        signal.read_uv(0, 777, 5000, channels), whole_uv[777:5000, channels]
    )
    assert sum(map(len, trains(recording))) > 300


def test_the_ends_of_real_tissue_keep_the_neurons():
    source = MearecSource(preset="mouse_cortex", assumptions="vary", duration_s=0.5)
    usual, quiet, loud = (
        each.recordings("r", cache(), 1)[0] for each in (source, *source.at_the_ends().values())
    )
    assert usual.neurons(cache()) == quiet.neurons(cache()) == loud.neurons(cache())
    noises_uv = [np.median(abs(spike_band(traces_uv(r), RATE_HZ))) for r in (quiet, usual, loud)]
    assert 1.5 * noises_uv[0] < noises_uv[1] < noises_uv[2] / 1.5
