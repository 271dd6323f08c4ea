"""This module makes the LFP and the background noise, as functions of time and position."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from recordings.kernels import KNOTS_PER_POINT, add_spline, kernel, knots_needed, spline_weights
from recordings.randomness import chunks_covering, keyed_rng
from recordings.synthetic.settings import Background, Lfp

LFP_KNEE_HZ = 1.0
LFP_TOP_HZ = 300.0
_LFP_ROLL_OFF_ORDER = 8
_LFP_KNOT_RATE_HZ = 2000.0
_LFP_CHUNK = 8192  # Also the length of its filter: 4 s.
# A spline through white knots at this rate is 3 dB down at 1.8 kHz, like the sum of far spikes.
_BIOLOGICAL_KNOT_RATE_HZ = 8000.0
_BIOLOGICAL_CHUNK = 4096
_SPLINE_POWER = 151 / 315  # The mean sum of the squared weights.
_THERMAL_CHUNK = 1024
_THERMAL_CHANNELS = 32
_ROWS_AT_ONCE = 64  # They stay in the processor's cache while one column after another is added.


class ThermalNoise:
    """White noise that is independent from channel to channel."""

    def __init__(self, background: Background, num_channels: int, seed: int) -> None:
        from scipy.special import ndtri

        # One contact in each of equal shares, so that even a tetrode has the median noise.
        shares = (keyed_rng(seed, "noise spread").permutation(num_channels) + 0.5) / num_channels
        factors = np.exp(background.spread * ndtri(shares))
        self._uvrms, self._seed = (background.thermal_uvrms * factors).astype(np.float32), seed

    def add_to(
        self, traces_uv: NDArray[np.float32], start: int, channels: NDArray[np.intp]
    ) -> None:
        groups, within = np.divmod(channels, _THERMAL_CHANNELS)
        for group in np.unique(groups):
            columns = np.flatnonzero(groups == group)
            # Channel by channel, so that drawing can stop at the last one that is wanted.
            firsts = within[columns] * _THERMAL_CHUNK
            count, uvrms = firsts.max() + _THERMAL_CHUNK, self._uvrms[channels[columns]]
            for chunk, needed, rows in chunks_covering(
                start, start + len(traces_uv), _THERMAL_CHUNK
            ):
                rng = keyed_rng(self._seed, "thermal noise", group, chunk)
                noise = rng.standard_normal(count, np.float32)
                _add_series(traces_uv[rows], columns, noise, firsts + needed.start, uvrms)


@kernel
def _add_series(
    traces_uv: NDArray[np.float32],
    columns: NDArray[np.intp],
    noise: NDArray[np.float32],
    firsts: NDArray[np.intp],
    uvrms: NDArray[np.float32],
) -> None:
    """Add to each of the columns the values of `noise` from that column's entry in `firsts` on."""
    for row in range(0, len(traces_uv), _ROWS_AT_ONCE):
        tile_uv = traces_uv[row : row + _ROWS_AT_ONCE]
        for index in range(len(columns)):
            column, first = np.uint64(columns[index]), np.uint64(firsts[index] + row)
            scale_uv = uvrms[index]
            for t in range(np.uint64(len(tile_uv))):
                tile_uv[t, column] += scale_uv * noise[first + t]


class SmoothField:
    """Gaussian noise that is smooth in place and in time.

    Independent series sit on the nodes of a square lattice, and splines join them. Being a sum of
    independent sources, the field has a valid covariance however close the contacts lie. The
    correlation is about 1/2 at one lattice spacing.
    """

    def __init__(
        self,
        series: Callable[[int, int, int], NDArray[np.float32]],
        chunk_length: int,
        knots_per_sample: float,
        positions: NDArray[np.float64],
    ) -> None:
        """Take a node's knots from `series(column, row, chunk)`. `positions` are lattice steps."""
        self._series, self._chunk_length = series, chunk_length
        self._knots_per_sample = knots_per_sample
        corners = np.floor(positions).astype(np.int64)
        offsets = np.array(list(np.ndindex(KNOTS_PER_POINT, KNOTS_PER_POINT)))
        around = (corners[:, np.newaxis] + offsets).reshape(-1, 2)
        self._nodes, nodes_of = np.unique(around, axis=0, return_inverse=True)
        self._nodes_of = nodes_of.reshape(len(positions), -1)
        self._fractions = positions - corners

    @cached_property
    def _weights(self) -> NDArray[np.float32]:
        """The nodes' weights at each contact, made late as a kernel's first call takes 0.3 s."""
        weights = np.array(
            [np.outer(spline_weights(x), spline_weights(y)).ravel() for x, y in self._fractions]
        )
        return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)

    def add_to(
        self, traces_uv: NDArray[np.float32], start: int, channels: NDArray[np.intp]
    ) -> None:
        nodes, node_of = np.unique(self._nodes_of[channels], return_inverse=True)
        knots = knots_needed(start, start + len(traces_uv), self._knots_per_sample)
        at_nodes = np.empty((len(nodes), len(knots)), np.float32)
        for chunk, needed, place in chunks_covering(knots.start, knots.stop, self._chunk_length):
            for index, (column, row) in enumerate(self._nodes[nodes].tolist()):
                at_nodes[index, place] = self._series(column, row, chunk)[needed]
        at_contacts = _mix(at_nodes, node_of.reshape(len(channels), -1), self._weights[channels])
        add_spline(traces_uv, start, self._knots_per_sample, np.ascontiguousarray(at_contacts.T))


@kernel
def _mix(
    series: NDArray[np.float32], sources: NDArray[np.intp], weights: NDArray[np.float32]
) -> NDArray[np.float32]:
    """Return a matrix product, summed in an order that the matrices' shapes cannot change."""
    mixed = np.zeros((len(sources), series.shape[1]), np.float32)
    for contact in range(len(sources)):
        for k in range(sources.shape[1]):
            weight, source, target = (
                weights[contact, k],
                series[sources[contact, k]],
                mixed[contact],
            )
            for t in range(len(target)):
                target[t] += weight * source[t]
    return mixed


def biological_noise(
    background: Background, positions_um: NDArray[np.float64], rate_hz: float, seed: int
) -> SmoothField:
    series = partial(_biological_knots, "biological noise", background.biological_uvrms, seed)
    lattice = positions_um / background.correlation_um
    return SmoothField(series, _BIOLOGICAL_CHUNK, _BIOLOGICAL_KNOT_RATE_HZ / rate_hz, lattice)


def common_noise(
    background: Background, positions_um: NDArray[np.float64], rate_hz: float, seed: int
) -> SmoothField:
    """Return noise like the biological one, as if all contacts lay in one place."""
    series = partial(_biological_knots, "common noise", background.common_uvrms, seed)
    knots_per_sample = _BIOLOGICAL_KNOT_RATE_HZ / rate_hz
    return SmoothField(series, _BIOLOGICAL_CHUNK, knots_per_sample, np.zeros_like(positions_um))


def local_field_potential(
    lfp: Lfp, positions_um: NDArray[np.float64], rate_hz: float, seed: int
) -> SmoothField:
    series = partial(_lfp_knots, lfp, seed)
    return SmoothField(
        series, _LFP_CHUNK, _LFP_KNOT_RATE_HZ / rate_hz, positions_um / lfp.coherence_um
    )


# Consecutive reads, and neighbouring channel blocks, ask for the same knots again.
@lru_cache(maxsize=512)
def _biological_knots(
    purpose: str, uvrms: float, seed: int, column: int, row: int, chunk: int
) -> NDArray[np.float32]:
    rng = keyed_rng(seed, purpose, column, row, chunk)
    return rng.standard_normal(_BIOLOGICAL_CHUNK, np.float32) * (uvrms / _SPLINE_POWER**0.5)


@lru_cache(maxsize=256)
def _lfp_knots(lfp: Lfp, seed: int, column: int, row: int, chunk: int) -> NDArray[np.float32]:
    """Return a chunk of a node's knots, filtered by overlap-save so that chunks join smoothly."""
    rngs = (keyed_rng(seed, "lfp", column, row, index) for index in (chunk - 1, chunk))
    white = np.concatenate([rng.standard_normal(_LFP_CHUNK) for rng in rngs])
    return np.fft.irfft(np.fft.rfft(white) * _lfp_filter(lfp))[_LFP_CHUNK:].astype(np.float32)


@lru_cache(maxsize=8)
def _lfp_filter(lfp: Lfp) -> NDArray[np.complex128]:
    """Return the transform of the LFP's filter, which is one chunk long and padded to two."""
    hz = np.abs(np.fft.fftfreq(_LFP_CHUNK, 1 / _LFP_KNOT_RATE_HZ))
    slope = (1 + (hz / LFP_KNEE_HZ) ** 2) ** (-lfp.exponent / 2)
    slope /= 1 + (hz / LFP_TOP_HZ) ** (2 * _LFP_ROLL_OFF_ORDER)
    power = lfp.amplitude_uvrms**2 * slope / slope.mean()
    for rhythm in lfp.rhythms:
        bump = 0.5 ** ((2 * (hz - rhythm.frequency_hz) / rhythm.bandwidth_hz) ** 2)
        power += rhythm.amplitude_uvrms**2 * bump / bump.mean()
    spline_droop = np.sinc(hz / _LFP_KNOT_RATE_HZ) ** KNOTS_PER_POINT
    taps = np.fft.fftshift(np.fft.ifft(np.sqrt(power) / spline_droop).real)
    return np.fft.rfft(taps, 2 * _LFP_CHUNK)
