"""Measure the bits per sample that the codes need, by three entropies and a lossless codec."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.redundancy.histogram import EXACT, NUM_BINS, bin_edges, bins_of
from analysis.redundancy.prediction import (
    Codes,
    earlier_neighbours,
    predict_from_neighbours,
    predict_in_time,
)
from analysis.streaming.chunks import chunks
from analysis.streaming.tally import Sums, Tally, add_up
from analysis.streaming.tracks import ChannelBlock
from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import NUM_LANES, any_lane, cast, empty, load, store, where
from recordings.signal import Layout, Signal

_ENTROPIES = ("entropy", "time_prediction", "neighbour_prediction")
_CENTRE_SAMPLES = 512
_SAMPLED_CHUNKS = 8
_COUNTED_TOGETHER = 4
_ESCAPE = 15
_MOST_ESCAPES = 0.1
# The bins: one for each value from -EXACT, then for each sign the wide ones and one more. That is
# for a large value that repeats, since a rail must not count as a wide bin of codes.
_WIDE = NUM_BINS - EXACT + 1


def code_step(codes: NDArray[np.integer]) -> int | None:
    """Return the least gap between two codes of one channel, or None if no channel varies.

    `codes` is time × channel. Files may hold a converter's codes multiplied up and rounded, so the
    gap is not a common divisor.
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


def likely_code_step(signal: Signal) -> int:
    """Return the least `code_step` in a few chunks that are spread over the recording."""
    every, steps = list(chunks(signal.layout)), []
    for chunk in every[:: -(-len(every) // _SAMPLED_CHUNKS)]:
        for first in range(0, signal.layout.num_channels, NUM_LANES):
            steps.append(code_step(signal.read_codes(*chunk, slice(first, first + NUM_LANES))))
            if steps[-1] == 1:
                return 1
    return min(filter(None, steps), default=1)


@dataclass(frozen=True, eq=False)
class CodeStatistics(Tally):
    """This counts codes that are `step` apart. If some are closer, the sums' `step` is smaller."""

    signal: Signal
    step: int

    def empty(self, layout: Layout) -> Sums:
        shape = layout.num_channels, 2 * (EXACT + _WIDE)
        return {method: np.zeros(shape, np.uint32) for method in _ENTROPIES} | {
            "bytes": np.zeros(1, np.int64),
            "step": np.array([self.step]),
            "lowest": np.array([np.inf]),
            "highest": np.array([-np.inf]),
            "_in_time": np.empty((0, 0), np.int32),
        }

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:
        channels = block.channels
        codes = self.signal.read_codes(*block.chunk, channels)
        if self.step > 1:
            sums["step"][0] = min(sums["step"][0], code_step(codes) or self.step)
            codes = codes // self.step
        length, medians = len(codes), _medians(codes)
        # One vector more than is needed keeps the rows from sharing their cache sets.
        centred = empty(block.width, length + -length % NUM_LANES + NUM_LANES, np.int32)
        _centre_and_transpose(np.ascontiguousarray(codes), medians, centred)
        if sums["_in_time"].shape[1] != centred.shape[1]:
            sums["_in_time"] = empty(block.layout.num_channels, centred.shape[1], np.int32)
        in_time, time_weights = predict_in_time(centred, length, sums["_in_time"][channels])
        left, neighbour_weights = predict_from_neighbours(
            sums["_in_time"], length, self._neighbours[channels], channels.start
        )
        shifts = medians - self._origin[channels], 0 * medians, 0 * medians
        for method, values, shift in zip(_ENTROPIES, (centred, in_time, left), shifts, strict=True):
            _count(values, length, shift, sums[method][channels])
        sums["bytes"] += medians.nbytes + time_weights.nbytes + neighbour_weights.nbytes
        sums["bytes"] += sum(len(each) for channel in left for each in compress(channel[:length]))
        sums["lowest"] = np.minimum(sums["lowest"], codes.min())
        sums["highest"] = np.maximum(sums["highest"], codes.max())

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        if sum(self.signal.layout.segment_lengths) >= 2**32:  # One span's counts always fit.
            sums |= {method: sums[method].astype(np.int64, copy=False) for method in _ENTROPIES}
        add_up(sums, later, *_ENTROPIES, "bytes")
        for name, extreme in (("step", min), ("lowest", min), ("highest", max)):
            sums[name] = extreme(sums[name], later[name])

    def least_bits(self, sums: Sums) -> int:
        """Return the length of the shortest word that holds every code seen."""
        # A step of 12.02 is found as 12, which widens the range a little.
        return max(1, int(0.99 * (sums["highest"][0] - sums["lowest"][0]) + 0.5).bit_length())

    def bits_per_sample(self, sums: Sums) -> dict[str, float]:
        wide = np.append(np.diff(bin_edges())[EXACT:], 1)
        widths = np.concatenate([np.ones(2 * EXACT), wide, wide])
        bits = {
            method: float(np.mean([_entropy_bits(one, widths) for one in sums[method]]))
            for method in _ENTROPIES
        }
        layout = self.signal.layout
        values = layout.num_channels * sum(layout.segment_lengths)
        return {**bits, "codec": 8 * int(sums["bytes"][0]) / values}

    @cached_property
    def _neighbours(self) -> NDArray[np.intp]:
        return earlier_neighbours(self.signal.layout)

    @cached_property
    def _origin(self) -> Codes:
        """The code of each channel's middle bin."""
        segment, _, stop = next(chunks(self.signal.layout))
        return _medians(self.signal.read_codes(segment, 0, min(stop, _CENTRE_SAMPLES)) // self.step)


def _medians(codes: NDArray[np.integer]) -> Codes:
    some = np.sort(codes[:: len(codes) // _CENTRE_SAMPLES | 1].T.astype(np.int32, order="C"))
    return some[:, some.shape[1] // 2].copy()


def _entropy_bits(counts: NDArray[np.int64], widths: NDArray[np.float64]) -> float:
    """Return a histogram's entropy, with Miller and Madow's term. A wide bin counts as even."""
    seen = np.flatnonzero(counts > 0)
    total = counts[seen].sum()
    shares = counts[seen] / total
    return float(shares @ np.log2(widths[seen] / shares) + (len(seen) - 1) / (total * np.log(4)))


@kernel
def _centre_and_transpose(codes: NDArray[np.integer], centres: Codes, centred: Codes) -> None:
    length, num_channels = codes.shape
    centred[:, length:] = 0
    # Four rows at a time, and without signed indices: three times as fast as plain loops.
    whole = length - length % 4
    for start in range(0, whole, 4):
        t = np.uint64(start)
        for c in range(num_channels):
            for k in range(4):
                centred[c, t + np.uint64(k)] = codes[t + np.uint64(k), c] - centres[c]
    for start in range(whole, length):
        for c in range(num_channels):
            centred[c, start] = codes[start, c] - centres[c]


@kernel
def _count(values: Any, length: int, shifts: Any, counts: Any) -> None:
    """Add the values to their channels' histograms. Their rows go on a vector beyond `length`."""
    bins, flat = np.empty((_COUNTED_TOGETHER, NUM_LANES), np.uint32), counts.reshape(-1)
    for first in range(0, len(values), _COUNTED_TOGETHER):
        together = min(_COUNTED_TOGETHER, len(values) - first)
        for start in range(0, length, NUM_LANES):
            for row in range(together):
                _find_bins(values, first + row, start, shifts[first + row], bins, row)
                store(bins, row, 0, load(bins, row, 0) + (first + row) * counts.shape[1])
            # Channels take turns, as one bin's count cannot be raised twice at once.
            if start + NUM_LANES <= length and together == _COUNTED_TOGETHER:
                for t in range(NUM_LANES):  # Loops of fixed length are unrolled.
                    for row in range(_COUNTED_TOGETHER):
                        flat[bins[row, t]] += 1
            else:
                for t in range(min(length - start, NUM_LANES)):
                    for row in range(together):
                        flat[bins[row, t]] += 1


@inlined
def _find_bins(values: Any, channel: int, start: int, shift: int, bins: Any, row: int) -> None:
    """Put the bins of one vector of a channel's values into a row of `bins`."""
    found = load(values, channel, start) + shift
    store(bins, row, 0, found + EXACT)
    is_wide = (found < -EXACT) | (found >= EXACT)
    if any_lane(is_wide):
        first = where(found < 0, cast(2 * EXACT + _WIDE, np.int32), 2 * EXACT)
        wide = bins_of(abs(cast(found, np.float32))) - EXACT
        store(bins, row, 0, where(is_wide, first + wide, found + EXACT))
        for t in range(max(start, 1), start + NUM_LANES):
            if values[channel, t] == values[channel, t - 1] and bins[row, t - start] >= 2 * EXACT:
                bins[row, t - start] = (
                    2 * EXACT + (1 + (values[channel, t] + shift < 0)) * _WIDE - 1
                )


def compress(values: NDArray[np.int32]) -> list[bytes]:
    """Return Zstandard frames from which the values can be restored exactly.

    The values are one channel's prediction errors, laid out so that Zstandard nears their entropy.
    Signs are folded in first: 0, -1, 1, -2... become 0, 1, 2, 3... If most are then small, the
    first frame holds two to a byte, with 15 standing for the next of the larger ones; otherwise
    it is empty. The other frames hold the remaining values byte by byte, lowest first.
    """
    from numcodecs.zstd import compress as zstd

    packed, planes = _lay_out(values)
    return [zstd(packed, 1) if len(packed) else b"", *(zstd(plane, 1) for plane in planes)]


@kernel
def _lay_out(values: Any) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return the bytes for the first Zstandard frame, and a row of bytes for each of the others."""
    folded = np.zeros(len(values) + len(values) % 2, np.uint32)
    num_large, bits = np.uint32(0), np.uint32(0)
    for t in range(len(values)):
        folded[t] = value = np.uint32((values[t] << 1) ^ (values[t] >> 31))
        num_large, bits = np.uint32(num_large + (value >= _ESCAPE)), np.uint32(bits | value)
    is_packed = num_large <= _MOST_ESCAPES * len(values)
    packed = np.empty(len(folded) // 2 if is_packed else 0, np.uint8)
    for t in range(len(packed)):
        packed[t] = min(folded[2 * t], _ESCAPE) | min(folded[2 * t + 1], _ESCAPE) << 4
    count = _keep_large(folded) if is_packed else len(values)
    num_bytes = 0
    while count and bits >> 8 * num_bytes:
        num_bytes += 1
    planes = np.empty((num_bytes, count), np.uint8)
    for index in range(num_bytes):
        plane, shift = planes[index], np.uint32(8 * index)
        for t in range(count):
            plane[t] = folded[t] >> shift
    return packed, planes


@kernel
def _keep_large(folded: Any) -> int:
    """Move the large values to the front, and count them. A branch would be mispredicted."""
    count = np.uint64(0)
    for value in folded:
        folded[count] = value
        count += np.uint64(value >= _ESCAPE)
    return int(np.int64(count))
