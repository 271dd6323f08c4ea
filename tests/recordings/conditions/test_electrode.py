"""A contact's impedance, its noise, and the network that it forms with a chip's input."""

import numpy as np
import pytest
from scipy.signal import welch

from frontends import Piece, Wiring
from frontends.blocks import InputStage
from pipeline.experiment.load import load_experiment
from recordings import ArraySignal, Condition
from recordings.conditions.electrode import Electrode
from tests.recordings.synthetic.making import RATE_HZ, cache, recordings

FOUR_KT_UV2 = 4 * 1.380649e-23 * 310.15 * 1e12
SILENCE = ArraySignal(np.zeros((3 * RATE_HZ, 4), np.float32), RATE_HZ)
NOISY = {"spread": 0, "thermal_noise": True}


def density_uv2(signal, low_hz, high_hz):
    frequencies_hz, density = welch(
        signal.read_uv(0, 0, 3 * RATE_HZ), RATE_HZ, nperseg=3200, axis=0
    )
    return density[(frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)].mean()


@pytest.mark.parametrize("keys", [{}, {"kind": "surface"}, {"series_ohm": 9e5}], ids=str)
def test_the_magnitude_at_1_khz_is_the_one_given(keys):
    series, parallel, farad = Electrode(impedance_ohm=1e6, **keys).nominal(SILENCE.layout)
    assert abs(series + 1 / (1 / parallel + 2j * np.pi * 1e3 * farad)) == pytest.approx(1e6)
    assert series == keys.get("series_ohm", 2e5)


def test_the_noise_is_4kt_times_the_real_part_and_does_not_depend_on_the_reads():
    keys = {"series_ohm": 1e5, "parallel_ohm": 1e6, "capacitance_nf": 0.2}
    signal = Condition(electrode=keys | NOISY).apply(SILENCE)
    for hz in (200, 1000, 8000):
        resistance_ohm = 1e5 + 1e6 / (1 + (2 * np.pi * hz * 2e-4) ** 2)
        found = density_uv2(signal, 0.8 * hz, 1.2 * hz)
        assert found == pytest.approx(FOUR_KT_UV2 * resistance_ohm, rel=0.1)
    whole_uv, channels = signal.read_uv(0, 0, 20_000), np.array([3, 1])
    np.testing.assert_array_equal(
        signal.read_uv(0, 8000, 8500, channels), whole_uv[8000:8500, channels]
    )
    assert abs(np.corrcoef(whole_uv.T)[0, 1]) < 0.05


@pytest.mark.parametrize(("series_ohm", "total_ohm"), [(3e5, 3e5), (1e4, 25 / 16e3 / FOUR_KT_UV2)])
def test_the_contact_noise_that_a_tissue_holds_is_not_added_again(series_ohm, total_ohm):
    background = {"thermal_uvrms": 5, "biological_uvrms": 0}
    [tissue] = recordings(probe="tetrode", units=0, lfp=None, background=background, duration_s=3)
    condition = Condition(electrode={"series_ohm": series_ohm} | NOISY).for_recording(tissue)
    found = density_uv2(condition.apply(tissue.open(cache())), 300, 6000)
    assert found == pytest.approx(FOUR_KT_UV2 * total_ohm, rel=0.03)


def test_an_electrode_that_adds_no_noise_says_so():
    study = load_experiment(
        {
            "recordings": {"r": {"source": "mearec"}},
            "conditions": {"c": {"electrode": {"impedance_ohm": 5e4, "thermal_noise": True}}},
            "frontends": {"f": {"model": "ideal"}},
        }
    )
    assert ["adds no noise" in warning for warning in study.warnings] == [True]


def test_contacts_at_half_the_pitch_have_four_times_the_impedance():
    electrode = Electrode(impedance_ohm=2e5, at_pitch_um=40)
    fine, wide = (electrode.nominal(each.layout()) for each in recordings(pitch_um=[20, 40]))
    assert (abs(fine.at(1e3)), abs(wide.at(1e3))) == pytest.approx((8e5, 2e5))
    with pytest.raises(ValueError, match="needs a pitch"):
        Condition(electrode=electrode).apply(SILENCE)


@pytest.mark.parametrize("input_ohm", [np.inf, 2e7])
@pytest.mark.parametrize("hz", [100, 3000])
def test_the_divider_is_that_of_the_whole_network(input_ohm, hz):
    series_ohm = np.resize([1e4, 2e5, 3e6, 1e8], 32)
    impedance = np.array([series_ohm, np.full(32, 1e8), np.full(32, 1e-10)])
    turn = np.exp(2j * np.pi * hz * np.arange(RATE_HZ) / RATE_HZ)[:, np.newaxis]
    wiring = Wiring(RATE_HZ, np.arange(32), electrode_impedance=impedance)
    piece = Piece(np.tile(100 * turn.imag, 32).astype(np.float32), RATE_HZ, wiring)
    stage = InputStage(resistance_ohm=input_ohm, capacitance_f=1e-11)
    found = 2j * (stage.step(stage.start(piece), piece).values / turn)[RATE_HZ // 2 :].mean(axis=0)
    s = 2j * np.pi * hz
    expected = 100 / (1 + (series_ohm + 1 / (1e-8 + s * 1e-10)) * (1 / input_ohm + s * 1e-11))
    np.testing.assert_allclose(found, expected, rtol=0.01)
