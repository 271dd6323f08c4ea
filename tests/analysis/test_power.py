"""The laws of power, against the figures that they come from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.cost.power import BEST, TYPICAL, Efficiency
from analysis.cost.pricing import PARTS, price
from frontends import Cost, FrontEnd, OutputFormat, Specification, find_model
from frontends.blocks import FirstOrder, InputStage, Noise, Quantizer
from pipeline.experiment.study import Design

# B. Murmann, ADC Performance Survey 1997-2025, the converters of 20 to 40 kS/s:
# ENOB, then the best and the median of Walden's figure and of Schreier's
SURVEY = np.array(
    [
        (8, 2.4, 25, 171, 158),
        (10, 2.2, 315, 176, 153),
        (12, 4.4, 619, 176, 165),
        (14, 17, 98, 177, 168),
        (16.25, 33, 409, 185, 174),
    ]
)


def priced(name, link_pj_per_bit=5.8, cost=None, **parameters):
    return price(Design(find_model(name)(**parameters), name, cost or {}), 30e3, link_pj_per_bit)


def test_the_amplifiers_law_gives_a_published_amplifiers_power():
    """Harrison and Charles: 2.2 µV over 7.2 kHz with an NEF of 4 on 5 V, in 80 µW."""
    wanted = Specification(2.2, 7200, 10, 30e3)
    assert Efficiency(4**2 * 5, 1, 1, 1).amplifier_uw(wanted) == pytest.approx(80, rel=0.01)


def test_the_converters_laws_are_the_surveys_envelope_and_its_least_squares_fit():
    bits, best_fj, median_fj, best_db, median_db = SURVEY.T
    assert (BEST.walden_fj_per_step, BEST.schreier_db) == (best_fj.min(), best_db.max())
    by_walden = 1e-15 * median_fj * 2**bits
    by_schreier = 10 ** ((6.02 * bits + 1.76 - median_db) / 10) / 2

    def misfit(factor, shift_db):
        law = Efficiency(1, factor * TYPICAL.walden_fj_per_step, TYPICAL.schreier_db + shift_db, 1)
        joules = [1e-6 * law.converter_uw(Specification(1, 1, each, 1)) for each in bits]
        return np.sum(np.log(joules / np.sqrt(by_walden * by_schreier)) ** 2)

    assert misfit(1, 0) < min(misfit(0.95, 0), misfit(1.05, 0), misfit(1, -0.2), misfit(1, 0.2))


@given(st.integers(2, 17), st.floats(0, 50), st.floats(1e3, 1e5), st.floats(100, 5e4))
def test_asking_for_more_never_comes_cheaper(bits, noise_uvrms, rate_hz, band_hz):
    base = {"bits": bits, "noise_uvrms": noise_uvrms, "output_rate_hz": rate_hz}
    base["low_pass_hz"] = band_hz
    plain = priced("lna_sar", **base)
    assert 0 < plain["estimated_power_best_uw"] < plain["estimated_power_uw"] < np.inf
    for key, value in zip(base, (bits + 1, noise_uvrms / 2, 2 * rate_hz, 2 * band_hz), strict=True):
        more = priced("lna_sar", **base | {key: value})
        for column in ("estimated_power_uw", "estimated_power_best_uw"):
            assert more[column] > plain[column] or (key == "noise_uvrms" and noise_uvrms < 0.11)


def test_the_parts_add_up_and_the_link_takes_its_energy_for_each_bit():
    row = priced("lna_sar", link_pj_per_bit=1000)
    assert row["link_uw"] == row["link_best_uw"] == pytest.approx(300)  # 300 kbit/s at 1 nJ
    assert row["estimated_power_uw"] == pytest.approx(sum(row[f"{part}_uw"] for part in PARTS))
    assert (row["compared_power_uw"], row["power_basis"]) == (
        row["estimated_power_uw"],
        "estimated",
    )


def test_a_modulator_is_charged_for_its_decimator_or_sends_its_bitstream():
    codes = priced("delta_delta_sigma")
    assert codes["data_rate_kbps"] == 32 * 21 and codes["decimator_uw"] > 1
    assert codes["compared_power_uw"] == pytest.approx(41.12 + codes["decimator_uw"])
    bits = priced("delta_delta_sigma", cost={"sends": "bitstream"})
    assert (bits["data_rate_kbps"], bits["decimator_uw"]) == (10_240, 0)
    assert (bits["compared_power_uw"], bits["power_basis"]) == (41.12, "simulated")
    assert bits["link_uw"] == pytest.approx(10.24 * 5.8)
    own = priced("delta_delta_sigma", cost={"power_uw": 9})
    assert (own["compared_power_uw"], own["power_basis"]) == (9, "yours")


@pytest.mark.parametrize(
    ("name", "unrelated", "related"),
    [
        ("delta_delta_sigma", {"output_bits": 12, "cmrr_db": 60}, {"clock_hz": 5e6}),
        ("chopper_delta_sigma", {"output_rate_hz": 20e3}, {"noise_uvrms": 3}),
        ("delta_sigma", {"band_hz": 5e3}, {"clock_hz": 1e6}),
        ("agc_sar", {"recovery": "none", "gain_correction": "bit_shift"}, {"bits": 12}),
        ("neuropixels_1", {"recovery_ms": 0.1}, {"output_rate_hz": 20e3}),
    ],
)
def test_a_quoted_figure_survives_only_what_it_never_depended_on(name, unrelated, related):
    kind = find_model(name)
    assert kind(**unrelated).cost() == kind.published_cost != Cost()
    assert kind(**unrelated, **related).cost() == Cost()


def test_a_users_model_is_estimated_from_its_blocks():
    class Mine(FrontEnd):
        def output_format(self, source_rate_hz):
            return OutputFormat(source_rate_hz, 11, 1.0)

        def blocks(self, source_rate_hz):
            return [InputStage(), Noise(0.01), FirstOrder(2e3), Quantizer(11, 1.0)]

    wanted = Mine().specification(30e3)
    assert wanted.band_hz == pytest.approx(2e3, rel=0.05)
    assert wanted.noise_uvrms == pytest.approx(np.sqrt(0.01 * 2e3 * np.arctan(15 / 2)), rel=0.01)
    assert (wanted.effective_bits, wanted.conversions_hz, wanted.bitstream) == (11, 30e3, None)
