"""This module picks a file's wideband neural stream and channels, by their names and units."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from _neurafe.settings import SettingError

WIDEBAND_RATE_HZ = 10_000
_NOT_NEURAL = re.compile(
    r"sync|nidq|ni-daq|auxiliary|digital|(?<!raw )analog|supply|temperature|dc amplifier"
    r"|accelerometer"
    r"|(?<![a-z])(adc|dac|aux|ainp|obx|ttl|stim|sy|xa|xd)(?![a-z])",
    re.IGNORECASE,
)
_FILTERED = re.compile(
    r"(?<!un)filtered|spk|spike(?!gl|ga)|lfp|local field|(high|low|band).?pass"
    r"|^(processing|analysis|scratch)/"
    r"|(?<![a-z])(filt|(mua|hpf?|lpf?|lf)(?![a-z]))",
    re.IGNORECASE,
)
_UNFILTERED = re.compile(r"raw|wide|broad|unfiltered", re.IGNORECASE)
_PREFIXES = {"nano": 1e-3, "micro": 1.0, "milli": 1e3, "n": 1e-3, "u": 1.0, "μ": 1.0, "m": 1e3}
_MICROVOLTS = {
    prefix + unit: size
    for prefix, size in (_PREFIXES | {"": 1e6}).items()
    for unit in ("v", "volt", "volts")
}


@dataclass(frozen=True)
class FileStream:
    """Channels that were sampled together."""

    name: str
    id: str
    rate_hz: float
    num_channels: int
    has_filter: bool = False
    """This is true if the header says that a filter removed some of the band."""

    @property
    def is_filtered(self) -> bool:
        return self.has_filter or _FILTERED.search(self.name) is not None

    def __str__(self) -> str:
        return f"{self.name!r} ({self.num_channels} channels at {self.rate_hz:g} Hz)"


def is_neural(name: str) -> bool:
    """Tell whether a stream or channel of this name may come from electrodes."""
    return _NOT_NEURAL.search(name) is None


def microvolts_in(units: Iterable[str]) -> NDArray[np.float64]:
    """Return the number of µV in each unit, or NaN for a unit that is not a voltage."""
    return np.array([_MICROVOLTS.get(unit.strip().casefold(), np.nan) for unit in units])


def neural_channels(names: Iterable[str], unit_uv: ArrayLike = 1.0) -> list[int] | None:
    """Return the channels that may be neural and hold voltages, or None if that is all or none."""
    has_neural_name = np.array([is_neural(str(name)) for name in names], bool)
    chosen = np.ones(len(has_neural_name), bool)
    for fits in (has_neural_name, np.isfinite(unit_uv)):
        if (chosen & fits).any():
            chosen &= fits
    return None if chosen.all() else np.flatnonzero(chosen).tolist()


def choose_stream(streams: list[FileStream], wanted: str | None) -> tuple[FileStream, list[str]]:
    """Return the stream, and a note on the choice. `wanted` is an id, or some or all of a name."""
    if not streams:
        raise ValueError(
            "The file holds no continuous signal. Give one that was saved with the wideband traces."
        )
    listing = "; ".join(map(str, streams))
    candidates = streams if wanted is None else _matching(streams, wanted.casefold())
    if not candidates:
        raise SettingError("stream", f"There is no stream {wanted!r}. The file has {listing}.")
    if wanted is None or len(candidates) > 1:
        candidates = _most_likely(candidates)
    if len(candidates) != 1:
        raise SettingError(
            "stream", f"It is not clear which stream is neural. Set `stream` to one of {listing}."
        )
    chosen = candidates[0]
    others = [stream.name for stream in streams if stream is not chosen]
    return chosen, choice_note(f"the stream {chosen}", others)


def _matching(streams: list[FileStream], wanted: str) -> list[FileStream]:
    exact = [each for each in streams if wanted in (each.name.casefold(), each.id.casefold())]
    in_node = [each for each in streams if each.name.casefold().endswith(f"#{wanted}")]
    return exact or in_node or [each for each in streams if wanted in each.name.casefold()]


def _most_likely(streams: list[FileStream]) -> list[FileStream]:
    neural = [stream for stream in streams if is_neural(stream.name)]
    # Calibrated rates differ a little between probes, so the fastest is not simply the best.
    slowest_hz = min(0.9 * max((each.rate_hz for each in neural), default=0), WIDEBAND_RATE_HZ)
    widest = [stream for stream in neural if stream.rate_hz >= slowest_hz]
    whole = [stream for stream in widest if not stream.is_filtered] or widest
    return [stream for stream in whole if _UNFILTERED.search(stream.name)] or whole


def choice_note(taken: str, others: list[str]) -> list[str]:
    return [f"Took {taken}; not {', '.join(others)}."] if others else []
