"""Bits per sample, from the codes themselves: three entropies and a lossless codec."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from analysis.redundancy.histogram import EXACT, NUM_BINS, bin_edges, bin_of
from analysis.redundancy.prediction import (
    Codes,
    earlier_neighbours,
    predict_from_neighbours,
    predict_in_time,
)
from recordings.signal import Layout

_ENTROPIES = ("entropy", "time_prediction", "neighbour_prediction")
_STUCK = NUM_BINS
"""One more bin, for a large value that repeats: a rail must not count as a wide bin of codes."""


def code_step(codes: NDArray[np.integer]) -> int | None:
    """The least gap between two codes of one channel (time × channel); None if none varies.

    Files may hold a converter's codes multiplied up and rounded, so it is not a common divisor.
    """
    step = None
    for channel in codes.T:
        gaps = np.diff(np.sort(channel.astype(np.int32)))
        if gaps.any():
            least = int(gaps[gaps != 0].min())
            step = min(step or least, least)
        if step == 1:
            break
    return step


class CodeStatistics:
    """Give it every frame of codes, counted in true steps, then ask for the bits per sample."""

    def __init__(self, layout: Layout) -> None:
        self._neighbours = earlier_neighbours(layout)
        shape = (len(_ENTROPIES), layout.num_channels, 2, NUM_BINS + 1)
        self._counts = np.zeros(shape, np.int64)
        self._origin: Codes | None = None
        self._bytes = 0
        self._values = 0
        self._lowest, self._highest = np.inf, -np.inf

    def add(self, codes: NDArray[np.integer]) -> None:
        """`codes` is time × channel."""
        centred, means = _centre_and_transpose(np.ascontiguousarray(codes))
        if self._origin is None:
            self._origin = means
        in_time, time_weights = predict_in_time(centred)
        left, neighbour_weights = predict_from_neighbours(in_time, self._neighbours)
        _count(centred, means - self._origin, self._counts[0])
        _count(in_time, np.zeros_like(means), self._counts[1])
        _count(left, np.zeros_like(means), self._counts[2])
        self._bytes += means.nbytes + time_weights.nbytes + neighbour_weights.nbytes
        self._bytes += sum(len(plane) for channel in left for plane in compress(channel))
        self._values += codes.size
        self._lowest = min(self._lowest, float(codes.min()))
        self._highest = max(self._highest, float(codes.max()))

    def least_bits(self) -> int:
        """The shortest word that holds every code seen."""
        return max(1, int(self._highest - self._lowest).bit_length())

    def bits_per_sample(self) -> dict[str, float]:
        widths = np.tile(np.append(np.diff(bin_edges()), 1), 2)
        bits = {
            method: float(np.mean([_entropy_bits(one.ravel(), widths) for one in counts]))
            for method, counts in zip(_ENTROPIES, self._counts, strict=True)
        }
        return {**bits, "codec": 8 * self._bytes / self._values}


def compress(values: Codes) -> list[bytes]:
    """Zstandard frames of the values' bytes, lowest first, with the signs interleaved."""
    from numcodecs.zstd import compress as zstd

    return [zstd(plane, 1) for plane in _byte_planes(values)]


def _entropy_bits(counts: NDArray[np.int64], widths: NDArray[np.float64]) -> float:
    """Values are taken as even within a wide bin. The last term is Miller and Madow's."""
    seen = np.flatnonzero(counts)
    total = counts[seen].sum()
    shares = counts[seen] / total
    return float(shares @ np.log2(widths[seen] / shares) + (len(seen) - 1) / (total * np.log(4)))


@njit(nogil=True, cache=True)
def _centre_and_transpose(codes: NDArray[np.integer]) -> tuple[Codes, Codes]:
    length, num_channels = codes.shape
    sums = np.zeros(num_channels, np.int64)
    for t in range(length):
        for c in range(num_channels):
            sums[c] += codes[t, c]
    means = np.rint(sums / length).astype(np.int32)
    centred = np.empty((num_channels, length), np.int32)
    for start in range(0, length, 64):  # In tiles, which stay in the cache.
        tile = codes[start : start + 64]
        for c in range(num_channels):
            out, mean = centred[c, start : start + 64], means[c]
            for t in range(len(tile)):
                out[t] = tile[t, c] - mean
    return centred, means


@njit(nogil=True, cache=True)
def _count(values: Codes, shifts: Codes, counts: NDArray[np.int64]) -> None:
    for channel in range(len(values)):
        shift, previous = shifts[channel], 0
        for t in range(values.shape[1]):
            value = values[channel, t] + shift
            magnitude = abs(value)
            if magnitude >= EXACT:
                magnitude = _STUCK if value == previous else bin_of(magnitude)
            counts[channel, np.uint64(value < 0), np.uint64(magnitude)] += 1
            previous = value


@njit(nogil=True, cache=True)
def _byte_planes(values: Codes) -> NDArray[np.uint8]:
    """The bytes of 0, 1, 2, 3... standing for 0, -1, 1, -2..., as far as any is not zero."""
    folded = np.empty(len(values), np.uint32)
    used = np.uint32(0)
    for t in range(len(values)):
        folded[t] = (values[t] << 1) ^ (values[t] >> 31)
        used |= folded[t]
    planes = np.empty(
        (1 + (used >= 2**8) + (used >= 2**16) + (used >= 2**24), len(values)), np.uint8
    )
    for plane in range(len(planes)):
        for t in range(len(values)):
            planes[plane, t] = folded[t] >> (8 * plane)
    return planes
