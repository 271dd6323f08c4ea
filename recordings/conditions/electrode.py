"""The contacts' impedance forms a voltage divider with a front end's input, and makes noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from probes.geometry import pitch_um
from probes.impedance import RESISTIVE_SHARE, TYPICAL_IMPEDANCE, Impedance
from recordings.conditions.disturbance import ConditionPart, Disturbance
from recordings.randomness import chunks_covering, keyed_rng
from recordings.signal import Layout

if TYPE_CHECKING:
    from recordings.source import Recording

NOISE_UV2_PER_HZ_OHM = 4 * 1.380649e-23 * 310.15 * 1e12
"""This is 4kT at body temperature."""
_NOISE_CHUNK = 8192  # Also the length of the noise's filter.


class Electrode(ConditionPart):
    """Each contact is a resistance in series with a parallel resistance and capacitance."""

    version = 2

    kind: Literal["depth", "surface"] = "depth"
    """The kind of contact, which sets the defaults of the next three keys: 17 kΩ, 200 MΩ and 3 nF
    for depth; 800 Ω, 10 kΩ and 3 µF for surface."""
    series_ohm: float | None = Field(None, ge=0, le=1e9)
    """Series resistance of the tissue and the wire. Leave it out to take that of `kind`."""
    parallel_ohm: float | None = Field(None, ge=1, le=1e13)
    """Resistance between the contact and the tissue. Leave it out to take that of `kind`."""
    capacitance_nf: float | None = Field(None, ge=1e-3, le=1e7)
    """Capacitance between the contact and the tissue. Leave it out to take that of `kind`."""
    impedance_ohm: float | None = Field(None, ge=10, le=1e8)
    """Magnitude of the impedance at 1 kHz, in place of `parallel_ohm` and `capacitance_nf`. A fifth
    of it is series resistance, unless `series_ohm` is given."""
    spread: float = Field(0.1, ge=0, le=2)
    """How much the contacts differ in area: the standard deviation of its logarithm."""
    at_pitch_um: float | None = Field(None, ge=1, le=10_000)
    """Pitch at which these values hold. At another, a contact's area goes with the square of the
    pitch. Leave it out for the same contacts at every pitch."""
    thermal_noise: bool = False
    """Add the thermal noise of the impedance, beyond the contact noise that the recording holds."""
    recorded_with_ohm: float | None = Field(None, ge=0)
    """Impedance at 1 kHz of the contacts whose noise a real recording holds. Leave it out for a
    simulated recording, whose `background` says how much it holds."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.impedance_ohm and (self.parallel_ohm or self.capacitance_nf):
            raise ValueError("Give impedance_ohm, or parallel_ohm and capacitance_nf, not both.")
        if self.impedance_ohm and (self.series_ohm or 0) >= self.impedance_ohm:
            raise ValueError("series_ohm is a part of impedance_ohm, and so must be below it.")
        return self

    def check(self, layout: Layout) -> None:
        self.nominal(layout)

    def for_recording(self, recording: Recording) -> Self:
        held_ohm = recording.contact_noise_uv2_per_hz / NOISE_UV2_PER_HZ_OHM / RESISTIVE_SHARE
        if not (self.thermal_noise and held_ohm) or self.recorded_with_ohm is not None:
            return self
        return self.model_copy(update={"recorded_with_ohm": round(held_ohm)})

    def doubts(self, recording: Recording) -> list[str]:
        if not self.thermal_noise:
            return []
        held_ohm = self.for_recording(recording).recorded_with_ohm
        if held_ohm is None and not recording.synthetic:
            return [
                "adds all of its noise to a file that may hold its own contacts' noise already. "
                "Give their impedance as recorded_with_ohm, or 0 if it holds none."
            ]
        resistance_ohm = self.nominal(recording.layout()).at(1e3).real
        if held_ohm and resistance_ohm < RESISTIVE_SHARE * held_ohm:
            return [
                f"adds no noise to the spike band of {recording.name}, which holds that of "
                f"{held_ohm / 1e3:,.0f} kΩ contacts already. In simulated tissue, lower "
                "background.thermal_uvrms."
            ]
        return []

    def nominal(self, layout: Layout) -> Impedance:
        """Return the impedance of the median contact of a recording."""
        typical, area = TYPICAL_IMPEDANCE[self.kind], 1.0
        if self.at_pitch_um:
            positions_um = layout.positions_um
            if positions_um is None or not (probe_pitch_um := pitch_um(positions_um)):
                raise ValueError("at_pitch_um needs a pitch. Give the recording a `probe`.")
            area = (probe_pitch_um / self.at_pitch_um) ** 2
        if self.impedance_ohm:
            share = (
                RESISTIVE_SHARE if self.series_ohm is None else self.series_ohm / self.impedance_ohm
            )
            return typical.with_magnitude(self.impedance_ohm / area, share)
        return Impedance(
            typical.series_ohm if self.series_ohm is None else self.series_ohm,
            self.parallel_ohm or typical.parallel_ohm,
            self.capacitance_nf / 1e9 if self.capacitance_nf else typical.parallel_farad,
        ).with_area(area)

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        rng = keyed_rng(seed, "electrode impedance")
        impedance = self.nominal(layout).scatter(self.spread, layout.num_channels, rng)
        if not self.thermal_noise:
            return _Contacts(impedance)
        held_ohm = RESISTIVE_SHARE * (self.recorded_with_ohm or 0)
        return _NoisyContacts(impedance, held_ohm, layout.sampling_rate_hz, seed)


@dataclass(frozen=True, eq=False)
class _Contacts(Disturbance):
    impedance: NDArray[np.float64]

    def electrode_impedance(self) -> NDArray[np.float64]:
        return self.impedance


@dataclass(frozen=True, eq=False)
class _NoisyContacts(_Contacts):
    """Contacts with a noise density of 4kT times their resistance, less what is there already."""

    held_ohm: float
    rate_hz: float
    seed: int

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        for chunk, needed, rows in chunks_covering(start, start + len(traces_uv), _NOISE_CHUNK):
            noise_uv = [_noise_uv(self, segment, chunk, each)[needed] for each in channels.tolist()]
            traces_uv[rows] += np.array(noise_uv).reshape(-1, needed.stop - needed.start).T

    @cached_property
    def filters(self) -> NDArray[np.complex64]:
        """The transform of each contact's filter, which is one chunk long and padded to two."""
        frequencies_hz = np.fft.rfftfreq(_NOISE_CHUNK, 1 / self.rate_hz)
        # The density at 0 Hz holds for far less than the filter can resolve.
        frequencies_hz[0] = frequencies_hz[1] / math.sqrt(2)
        resistances_ohm = Impedance(*self.impedance[:, :, np.newaxis]).at(frequencies_hz).real
        density = NOISE_UV2_PER_HZ_OHM * np.maximum(resistances_ohm - self.held_ohm, 0)
        taps = np.fft.fftshift(np.fft.irfft(np.sqrt(density * self.rate_hz / 2)), axes=1)
        return np.fft.rfft(taps, 2 * _NOISE_CHUNK).astype(np.complex64)


@lru_cache(maxsize=512)
def _noise_uv(
    contacts: _NoisyContacts, segment: int, chunk: int, channel: int
) -> NDArray[np.float32]:
    """Return a chunk of a contact's noise, filtered by overlap-save so that chunks join."""
    keys = ((segment, channel, index) for index in (chunk - 1, chunk))
    rngs = (keyed_rng(contacts.seed, "contact noise", *key) for key in keys)
    white = np.concatenate([rng.standard_normal(_NOISE_CHUNK, np.float32) for rng in rngs])
    return np.fft.irfft(np.fft.rfft(white) * contacts.filters[channel])[_NOISE_CHUNK:].astype(
        np.float32
    )
