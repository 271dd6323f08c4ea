"""Every default has an origin, and every assumption a range that can be run."""

import numpy as np
import pytest
from pydantic import Field

from frontends import Origin, Validity, find_model
from frontends.architectures.bases.ac_coupled import with_defaults
from frontends.architectures.lna_sar import LnaSar
from frontends.registry import builtin_models


@pytest.mark.parametrize("name", builtin_models())
def test_every_default_has_an_origin_and_lies_within_its_range(name):
    kind = find_model(name)
    assert set(kind.default_origins) <= set(kind.model_fields)
    for parameter, field in kind.model_fields.items():
        origin = kind.origin_of(parameter)
        assert origin, parameter
        if ends := origin.plausible:
            assert field.default in ends or ends[0] < field.default < ends[1], parameter
            in_use = {key: values[0] for key, values in origin.when.items()}
            for end in ends:
                kind(**in_use, **{parameter: end}).blocks(30e3)


@pytest.mark.parametrize("name", sorted(set(builtin_models()) - {"ideal"}))
def test_every_chip_has_a_range_of_validity_and_its_largest_input_passes(name):
    model = find_model(name)()
    valid = model.valid_range()
    assert max(vars(valid).values()) < 2000
    times_s = np.arange(3000) / 30e3
    sine_uv = np.minimum(times_s / 0.03, 1) * np.sin(2 * np.pi * 1e3 * times_s)
    # A modulator overloads a little before its full scale.
    output = model.digitize(0.8 * 500 * valid.input_mvpp * sine_uv, 30e3)
    assert not output.side_outputs["clipped"].any()


def test_a_value_that_is_given_or_unused_is_no_assumption():
    assert "recovery_ms" in LnaSar().open_assumptions()
    assert "recovery_ms" not in LnaSar(recovery_ms=2).open_assumptions()
    circuit = LnaSar(overload="circuit").open_assumptions()
    assert "pseudo_resistor_mv" in circuit.keys() - LnaSar().open_assumptions().keys()
    assert not {"recovery_ms", "overload", "bits"} & circuit.keys()


def test_a_subclass_inherits_an_origin_only_with_the_default():
    @with_defaults(cmrr_db=100)
    class Mine(LnaSar):
        leak_pa: float = Field(1.0)

    assert Mine.origin_of("recovery_ms") == LnaSar.origin_of("recovery_ms")
    assert Mine.origin_of("cmrr_db") is Mine.origin_of("leak_pa") is None


def test_validity_follows_the_design():
    assert LnaSar(gain_db=40, common_mode_range_vpp=3).valid_range() == Validity(20, 3000, 1500)


@pytest.mark.parametrize("arguments", [("assumed",), ("measured", (1, 2)), ("guessed",)])
def test_a_bad_origin_is_refused(arguments):
    with pytest.raises(ValueError, match=r"plausible ends|not an origin"):
        Origin(*arguments)
