"""A design with one line of its specification eased."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from frontends.model import FrontEnd


@dataclass(frozen=True)
class _Easing:
    parameters: tuple[str, ...]
    """The first that a model has is the one that is changed."""
    change: Callable[[Any], float]


_EASINGS = {
    "noise_uvrms": _Easing(
        ("noise_uvrms", "ap_noise_uvrms", "converter_noise_uvrms"), lambda noise: 1.25 * noise
    ),
    "bits": _Easing(("bits", "output_bits"), lambda bits: bits - 1),
    "rate_hz": _Easing(("output_rate_hz",), lambda rate: 0.8 * rate),
    "band_hz": _Easing(("band_hz", "low_pass_hz"), lambda edge: 0.8 * edge),
    "input_range_mvpp": _Easing(
        ("input_range_mvpp", "converter_range_vpp", "reference_v", "unit_mv"), lambda span: span / 2
    ),
}


def eased(model: FrontEnd, specification: dict[str, Any]) -> Iterator[tuple[str, dict[str, float]]]:
    """For each line of the specification that a parameter sets: the line, and the new value."""
    for line, easing in _EASINGS.items():
        for name in [each for each in easing.parameters if each in type(model).model_fields][:1]:
            value = getattr(model, name)
            # Left open, the bits and the rate are those of the output.
            value = easing.change(specification[line] if value is None else value)
            yield line, {name: value if isinstance(value, int) else float(f"{value:.4g}")}
