"""Turns `like:` into the keys of a tissue, and keeps the fit in the cache folder."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from _neurafe.identity import fingerprint
from _neurafe.settings import SettingError
from analysis.tissue.excerpt import take_excerpt
from analysis.tissue.fitting import VERSION, fit_tissue
from analysis.tissue.statistics import TITLES
from frontends.model import FrontEnd
from recordings.mearec_source import MearecSource
from recordings.source import Recording
from recordings.synthetic.cache import cached_json
from recordings.synthetic.presets import DEFAULT_PRESET
from recordings.synthetic.recording import generator_versions

_MOST_NOISE_MISS, _MOST_CROSSINGS_MISS = 1.1, 1.5
_KEYS_OF_THE_DRAW = {"preset", "seed", "tissues", "surround"}


@dataclass(frozen=True)
class FittedTissue:
    """A tissue that was fitted to a file."""

    keys: dict[str, Any]
    """The keys that take the place of `like`."""
    statistics: dict[str, list[float | None]]
    """Each statistic by its title: in the file, in the tissue through the chip, and without it."""
    notes: list[str]
    doubts: list[str]


def fit_to_file(
    source: MearecSource, chip: FrontEnd | None, folder: Path, seed: int, cache_dir: Path
) -> tuple[MearecSource, FittedTissue]:
    """Return the source with the fitted keys, and the fit. Keys that the user gave still hold."""
    assert source.like is not None
    file = source.like.recording(folder)
    rate_hz = round(file.layout().sampling_rate_hz)
    given = source.given_keys
    start = {"preset": DEFAULT_PRESET, "like": source.like}
    start |= {key: given[key] for key in given.keys() & _KEYS_OF_THE_DRAW if given[key] is not None}

    def fit() -> dict[str, Any]:
        return vars(
            _fit(file, start | {"sampling_rate_hz": rate_hz}, chip, folder, seed, cache_dir)
        )

    key = fingerprint(file.identity(), start, chip, seed, generator_versions(), VERSION)
    try:
        fitted = FittedTissue(**cached_json(cache_dir, "fit", key, fit))
    except ValueError as error:
        raise SettingError(
            "like", f"No tissue can be fitted to {source.like.path}. {error}"
        ) from error
    keys = {"preset": start["preset"], "sampling_rate_hz": given.get("sampling_rate_hz", rate_hz)}
    keys |= fitted.keys
    # The noise is white, so another rate needs another RMS for the same density.
    thermal_uvrms = (
        keys["background"]["thermal_uvrms"] * (keys["sampling_rate_hz"] / rate_hz) ** 0.5
    )
    keys["background"] = keys["background"] | {"thermal_uvrms": round(thermal_uvrms, 3)}
    if "units" in given:
        del keys["density_per_mm3"]
    return source.filled_with(keys), replace(fitted, keys=keys)


def _fit(
    file: Recording,
    start: dict[str, Any],
    chip: FrontEnd | None,
    folder: Path,
    seed: int,
    cache_dir: Path,
) -> FittedTissue:
    excerpt = take_excerpt(file.open(cache_dir))
    fit = fit_tissue(excerpt, MearecSource(**start), chip, folder, seed)
    columns = np.round([excerpt.statistics, fit.recorded, fit.alone], 2).T.tolist()
    statistics = {
        title: [None if math.isnan(value) else value for value in values]
        for title, values in zip(TITLES, columns, strict=True)
        if not math.isnan(values[0])
    }
    notes, doubts = list(file.notes()), list(excerpt.notes)
    if chip is None:
        notes.append(
            "The tissue includes the first chip's noise, as `recorded_with` names no chip."
        )
    if excerpt.positions_um is None:
        notes.append("The file has no geometry, so its channels are taken as one column at 25 µm.")
    for name, title, most in (
        ("noise_uv", "noise", _MOST_NOISE_MISS),
        ("own_noise_uv", "own noise", _MOST_NOISE_MISS),
        ("crossings_hz", "rate of crossings", _MOST_CROSSINGS_MISS),
    ):
        got, wanted = getattr(fit.recorded, name), getattr(excerpt.statistics, name)
        if not 1 / most <= (got + 0.1) / (wanted + 0.1) <= most:
            doubts.append(
                f"The fit misses the file's {title}: {got:.3g} against {wanted:.3g}. Check the "
                "file's gain, its `probe` and `recorded_with`."
            )
    return FittedTissue(fit.keys, statistics, notes, doubts)
