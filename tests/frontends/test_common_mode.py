"""What the common mode does: beyond its range, and between unequal electrodes."""

import itertools

import numpy as np
import pytest

from frontends import Wiring, find_model
from frontends.blocks import InputStage
from frontends.registry import builtin_models
from pipeline.jobs.transfer import Digitizer
from recordings import ArraySignal, Condition
from tests.frontends.test_blocks import through

RATE_HZ = 30e3
TIMES_S = np.arange(3000) / RATE_HZ
CHIPS = sorted(set(builtin_models()) - {"ideal"})


@pytest.mark.parametrize("name", CHIPS)
def test_five_volts_clip_every_chip_and_its_valid_range_does_not(name):
    model = find_model(name)()

    def clipped(common_mvpp):
        common_uv = 499 * common_mvpp * np.sin(2 * np.pi * 200 * TIMES_S)
        return model.digitize(0 * TIMES_S, RATE_HZ, common_uv).side_outputs["clipped"].mean()

    assert clipped(5000) > 0.5
    assert clipped(model.valid_range().common_mode_mvpp) == 0


def test_beyond_the_range_the_signal_stands_still_and_the_excess_passes():
    common_uv = np.float32([0, 4e5, 5.5e5, -7e5, 0])
    stage = InputStage(common_mode_range_vpp=1)
    result = through([stage], np.arange(5.0), 1e3, common_uv)
    np.testing.assert_array_equal(result.ravel()[:5], [0, 1, 1 + 5e4, 1 - 2e5, 4])


@pytest.mark.parametrize("name", CHIPS)
def test_chunking_changes_nothing_there(name):
    model, rng = find_model(name)(), np.random.default_rng(0)
    traces_uv = rng.normal(0, 80, (600, 2))
    common_uv = 9e5 * np.cos(np.arange(600) / 30)
    impedance = np.array([[1e4], [2e8], [2e-9]]) * [0.8, 1.3]
    wiring = Wiring(RATE_HZ, np.arange(2), 0, 0, None, impedance, impedance.mean(axis=1))
    whole, state, parts = model.step(wiring, {}, traces_uv, common_uv, last=True)[0], {}, []
    for start, stop in itertools.pairwise([0, 1, 7, 50, 95, 96, 600]):
        rows = slice(start, stop)
        output, state = model.step(
            wiring, state, traces_uv[rows], common_uv[rows], last=stop == 600
        )
        parts.append(output.codes)
    np.testing.assert_array_equal(np.vstack(parts), whole.codes)


@pytest.mark.parametrize("tone_hz", [10, 60, 1000])
@pytest.mark.parametrize(("ohm", "farad"), [(np.inf, 10e-12), (2e7, 0.0)])
def test_unequal_dividers_convert_it_as_the_network_does(tone_hz, ohm, farad):
    contact, reference = np.array([2e4, 1e8, 2e-9]), np.array([1.5e4, 2e8, 3e-9])

    def divided(impedance):
        s = 2j * np.pi * tone_hz
        electrode_ohm = impedance[0] + 1 / (1 / impedance[1] + s * impedance[2])
        return 1 / (1 + electrode_ohm * (1 / ohm + s * farad))

    times_s = np.arange(3 * RATE_HZ) / RATE_HZ
    result = through(
        [InputStage(resistance_ohm=ohm, capacitance_f=farad)],
        0 * times_s,
        RATE_HZ,
        np.float32(1e5 * np.sin(2 * np.pi * tone_hz * times_s)),
        electrode_impedance=contact[:, np.newaxis],
        reference_impedance=reference,
    )
    last = slice(-30_000, None)
    gain = 2j * np.mean(result.ravel()[last] * np.exp(-2j * np.pi * tone_hz * times_s[last])) / 1e5
    assert gain == pytest.approx(divided(contact) - divided(reference), rel=0.03)


def test_in_a_run_the_reference_is_like_the_median_contact():
    def hum_uv(spread):
        mains = {"common_mode_mvpp": 500, "differential_mvpp": 0}
        condition = Condition(mains=mains, electrode={"spread": spread})
        signal = condition.apply(ArraySignal(np.zeros((3000, 65)), RATE_HZ))
        model = find_model("lna_sar")(ideal_circuit=True, bits=16)
        digitizer, common_uv = Digitizer(signal, model, 0), signal.read_common_mode_uv(0, 0, 3000)
        outputs = (
            model.step(digitizer.wiring(block, 0), {}, np.zeros((3000, len(block))), common_uv)[0]
            for block in digitizer.blocks
        )
        return np.hstack([output.traces_uv for output in outputs]).std(axis=0)

    assert hum_uv(0).max() == 0
    scattered_uv = np.sort(hum_uv(0.2))
    assert scattered_uv[0] == 0 < scattered_uv[1]
    assert scattered_uv[32] > 30
