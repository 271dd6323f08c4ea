"""Some of a sorter's parameters act only once a switch is on. This table lists those switches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Parameters = dict[str, Any]

FILTER_ONLY = "filter_only"
"""This value of `apply_preprocessing` gives a sorter's band-pass without its common reference."""


@dataclass(frozen=True)
class Switch:
    """A switch turns on processing that is off by default, such as a sorter's filter."""

    keys: tuple[str, ...]
    """The parameters that act only while the switch is on. A dot leads into a group."""
    fix: str
    """The advice to a user who gives one of `keys` while the switch cannot be turned on."""
    is_on: Callable[[Parameters], object] = lambda _: False
    """This tells from all of the sorter's parameters whether the switch is on."""
    turn_on: Callable[[Parameters], Parameters] = lambda _: {}
    """This returns the parameters that turn it on, or none if that would be a guess."""


def _band_or(switch: str) -> str:
    return f"Set the band in `preprocessing.band_hz`, or set {switch} for the sorter's own filter."


SWITCHES: dict[str, tuple[Switch, ...]] = {
    "tridesclous2": (
        Switch(
            ("apply_preprocessing",),
            "Leave out `preprocessing_dict`.",
            lambda given: given["preprocessing_dict"] != {},
            lambda _: {"preprocessing_dict": None},
        ),
        Switch(
            ("freq_min", "freq_max"),
            _band_or("`apply_preprocessing: true`, without `preprocessing_dict`,"),
            lambda given: given["apply_preprocessing"] and given["preprocessing_dict"] is None,
            lambda _: {"apply_preprocessing": FILTER_ONLY, "preprocessing_dict": None},
        ),
        Switch(
            ("motion_correction_preset",),
            "Set `apply_motion_correction: true`, and leave out `apply_preprocessing: false`.",
            lambda given: given["apply_preprocessing"] and given["apply_motion_correction"],
            lambda _: {"apply_motion_correction": True},
        ),
    ),
    "spykingcircus2": (
        Switch(
            ("filtering",),
            _band_or("`apply_preprocessing: true`"),
            lambda given: given["apply_preprocessing"],
            lambda _: {"apply_preprocessing": FILTER_ONLY},
        ),
        Switch(
            ("motion_correction",),
            "Set `apply_motion_correction: true`.",
            lambda given: given["apply_motion_correction"],
            lambda _: {"apply_motion_correction": True},
        ),
        Switch(
            ("cache_preprocessing.memory_limit",),  # Alone, it brings back the mode `memory`.
            "Set `cache_preprocessing.mode: memory`.",
            lambda given: given["cache_preprocessing"]["mode"] in ("memory", "auto"),
        ),
        Switch(
            ("cache_preprocessing.total_memory",),
            "Set `cache_preprocessing.mode: auto`.",
            lambda given: given["cache_preprocessing"]["mode"] == "auto",
            lambda _: {"cache_preprocessing": {"mode": "auto"}},
        ),
        Switch(
            ("cache_preprocessing.folder",),
            "Set `cache_preprocessing.mode: folder`.",
            lambda given: given["cache_preprocessing"]["mode"] in ("folder", "zarr", "auto"),
        ),
        Switch(  # It offers `method_kwargs`, but reads `matching_kwargs`.
            ("matching.method_kwargs",),
            "Leave out `matching.matching_kwargs`.",
            lambda given: (
                given["matching"].get("matching_kwargs") == given["matching"]["method_kwargs"]
            ),
            lambda given: {
                "matching": given["matching"]
                | {"matching_kwargs": given["matching"]["method_kwargs"]}
            },
        ),
        Switch(("detection.method_kwargs.radius_um",), "Set `general.radius_um` to twice as much."),
        Switch(("detection.method_kwargs.exclude_sweep_ms",), "Set `detection.exclude_sweep_ms`."),
    ),
    "mountainsort5": (
        Switch(
            ("freq_min", "freq_max"),
            _band_or("`filter: true` and both edges"),
            lambda given: given["filter"] and None not in (given["freq_min"], given["freq_max"]),
            lambda _: {"filter": True},
        ),
        Switch(
            ("scheme1_detect_channel_radius",),
            'Set `scheme: "1"`, or use `scheme2_detect_channel_radius`.',
            lambda given: given["scheme"] == "1",
        ),
        Switch(
            ("scheme3_block_duration_sec",),
            'Set `scheme: "3"`.',
            lambda given: given["scheme"] == "3",
        ),
    ),
    "kilosort4": (
        Switch(
            ("highpass_cutoff",),
            _band_or("`skip_kilosort_preprocessing: false`"),
            lambda given: not given["skip_kilosort_preprocessing"],
        ),
        Switch(
            ("nblocks", "binning_depth", "sig_interp", "drift_smoothing"),
            "Set `do_correction: true`, with `nblocks` of 1 or more.",
            lambda given: given["do_correction"] and given["nblocks"],
            lambda _: {"do_correction": True},
        ),
        Switch(  # It inverts the traces only while it estimates the drift.
            ("invert_sign",),
            "Give a negative `scale` instead.",
            lambda given: given["scale"] == -1,
            lambda _: {"scale": -1},
        ),
        Switch(("shift",), "Leave it out: the sorter takes the mean off each channel."),
    ),
}
