"""Each quick way gives the very bits of the plain one."""

import zlib

import numpy as np
import pytest
from lfpykit import CellGeometry, LineSourcePotential

from recordings.randomness import keyed_rng
from recordings.synthetic import mearec_steps
from recordings.synthetic.library import CUT_OUT_MS, RATE_HZ, load_cells
from recordings.synthetic.spike_field import SpikeField


@pytest.mark.parametrize("seed", [0, 7, -1, 2**40 + 3, 2**130 + 5])
def test_a_key_gives_the_draws_that_stored_results_were_made_with(seed):
    words = [*(seed >> shift for shift in (0, 32, 64, 96)), zlib.crc32(b"lfp"), -2, 5]
    seeds = np.random.SeedSequence(np.array([word % 2**32 for word in words], np.uint32))
    expected = np.random.Generator(np.random.SFC64(seeds)).random(3)
    np.testing.assert_array_equal(keyed_rng(seed, "lfp", -2, 5).random(3), expected)


@pytest.mark.parametrize("num_contacts", [1, 101])
def test_a_footprint_is_that_of_lfpykits_model(num_contacts):
    contacts_um = np.random.default_rng(0).uniform(-200, 200, (num_contacts, 2))
    soma_um = np.array([3.0, -8.0, 20.0])
    for cell in load_cells().values():
        ends_um = cell.ends_um + soma_um[:, np.newaxis, np.newaxis]
        geometry = CellGeometry(*ends_um, cell.diameters_um.astype(float))
        model = LineSourcePotential(geometry, *contacts_um.T, np.zeros(num_contacts), sigma=0.3)
        expected_uv = 1e3 * (2 * (model.get_transformation_matrix() @ cell.currents_na).T)
        footprint_uv = cell.footprint_uv(soma_um, np.eye(3), contacts_um)
        np.testing.assert_array_equal(footprint_uv, expected_uv.astype(np.float32))


def test_a_units_waveforms_do_not_depend_on_which_others_share_its_cell():
    a, b, c = (cell.waveforms for cell in list(load_cells().values())[:3])
    shared, apart = (
        mearec_steps.shaped_waveforms(np.array(units), RATE_HZ, CUT_OUT_MS, 30_000)[0]
        for units in ([b, a, a, b], [c, 2 * c, a, b])
    )
    np.testing.assert_array_equal(shared[2:], apart[2:])
    assert not np.array_equal(shared[1], shared[2])


@pytest.mark.parametrize(("components", "num_channels"), [(16, 32), (4, 3), (20, 70)])
def test_spikes_are_summed_in_order_four_components_at_a_time(components, num_channels):
    rng, length, rows = np.random.default_rng(0), 20, 50
    waveforms = rng.standard_normal((2, 3, length, components), np.float32)
    waveforms[:, :, :2] = waveforms[0, :, :4] = 0
    footprints_uv = rng.standard_normal((2, 2, components, 80), np.float32)
    by_spike = {
        "samples": np.arange(0, rows + length, 6),
        "units": rng.integers(2, size=12, dtype=np.int16),
        "amplitudes": rng.random(12, np.float32),
        "jitters": rng.integers(3, size=12, dtype=np.uint8),
        "steps": rng.integers(2, size=12, dtype=np.int16),
    }
    channels = rng.permutation(80)[:num_channels]
    expected_uv = np.ones((rows + 2 * length, num_channels), np.float32)
    for sample, unit, amplitude, jitter, step in zip(*by_spike.values(), strict=True):
        scaled_uv = amplitude * footprints_uv[unit, step][:, channels]
        terms_uv = waveforms[unit, jitter].T[..., np.newaxis] * scaled_uv[:, np.newaxis]
        for first in range(0, components, 4):
            expected_uv[sample : sample + length] += sum(terms_uv[first : first + 4])

    traces_uv = np.ones((rows, num_channels), np.float32)
    field = SpikeField(by_spike | {"waveforms": waveforms, "lead": np.array(5)}, footprints_uv)
    field.add_to(traces_uv, length - 5, channels)
    np.testing.assert_array_equal(traces_uv, expected_uv[length : length + rows])
