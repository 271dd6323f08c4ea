"""The phase shift, bad channels and motion correction each undo a flaw that was put in."""

import numpy as np
import pytest

from analysis import Detection, NeuronYield, NotApplicableError, Subject
from analysis.sorting.corrections import sorter_input
from analysis.spikes.preprocessing import Preprocessing
from probes.layout import ProbeLayout
from recordings import ArraySignal
from recordings.mearec_source import MearecSource

RATE_HZ = 30_000


def seen_uv(signal, **steps):
    seen = sorter_input(Subject(signal, signal, signal), Preprocessing(**steps), 1, seed=0)
    return seen.read_uv(0, 0, seen.layout.segment_lengths[0])


def test_after_the_phase_shift_the_common_reference_cancels_what_all_channels_share():
    skew = np.arange(12) / 13
    tone_uv = 100 * np.sin(2 * np.pi * 3000 * (np.arange(RATE_HZ)[:, np.newaxis] + skew) / RATE_HZ)
    signal = ArraySignal(tone_uv, RATE_HZ)
    signal.sampling_skew = lambda: skew
    left_uv = [
        seen_uv(signal, common_reference="median", phase_shift=is_on)[3000:-3000].std()
        for is_on in (False, True)
    ]
    assert left_uv[0] > 8
    assert left_uv[1] < 0.1


def test_a_dead_and_a_noisy_channel_are_removed_or_filled_in():
    from scipy.ndimage import uniform_filter1d

    rng = np.random.default_rng(0)
    shared_uv = uniform_filter1d(rng.normal(0, 30, (2 * RATE_HZ, 1)), 8, axis=0)
    traces_uv = shared_uv + rng.normal(0, 4, (2 * RATE_HZ, 48))
    traces_uv[:, 10], traces_uv[:, 30] = 0, rng.normal(0, 200, 2 * RATE_HZ)
    probe = ProbeLayout(rows=24, columns=2, pitch_um=25).build()
    signal = ArraySignal(traces_uv, RATE_HZ, probegroup=probe)
    np.testing.assert_array_equal(
        seen_uv(signal, bad_channels="remove"), np.delete(seen_uv(signal), [10, 30], axis=1)
    )
    sizes_uv = seen_uv(signal, bad_channels="interpolate").std(axis=0)
    assert sizes_uv[[10, 30]] == pytest.approx([np.median(sizes_uv)] * 2, rel=0.1)


def test_motion_correction_holds_a_drifting_neuron_in_place(cache_dir):
    source = MearecSource(
        probe={"rows": 16, "columns": 2, "pitch_um": 20},
        units=20,
        duration_s=12,
        sampling_rate_hz=20_000,
        min_amplitude_uv=100,
        drift={"speed_um_per_min": 150, "range_um": 60},
        firing={"excitatory_rate_hz": 15},
        lfp=None,
    )
    [recording] = source.recordings("drifting", cache_dir, seed=0)
    signal, truth = recording.open(cache_dir), recording.ground_truth(cache_dir)

    def change(traces_uv):
        """How much the median neuron's troughs differ between its first and last 20 spikes."""
        troughs_uv = (traces_uv[truth.get_unit_spike_train(unit)] for unit in truth.unit_ids)
        ends_uv = [(each[:20].mean(axis=0), each[-20:].mean(axis=0)) for each in troughs_uv]
        return np.median([np.linalg.norm(a - b) / np.linalg.norm(a) for a, b in ends_uv])

    corrected_uv = seen_uv(signal, motion_correction="nonrigid_fast_and_accurate")
    assert change(corrected_uv) < 0.7 * change(seen_uv(signal))


def test_a_step_that_cannot_be_carried_out_is_not_passed_over():
    for analysis in (Detection, NeuronYield):
        with pytest.raises(ValueError, match="Only `sorting`"):
            analysis(preprocessing={"phase_shift": True})
    with pytest.raises(NotApplicableError, match="needs a geometry"):
        seen_uv(ArraySignal(np.zeros((RATE_HZ, 4)), RATE_HZ), bad_channels="remove")
