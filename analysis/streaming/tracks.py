"""Tallies read tracks: signals at the output's rate, filtered, one channel block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.bands import FULL, Band, BandFilter
from analysis.rates import at_rate, in_lanes, read_held
from analysis.streaming.chunks import Chunk, chunk_samples
from analysis.streaming.response import FittedResponse, ResponseFilter
from frontends.kernels import lanes
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, load, store
from recordings.signal import Layout, Signal

_JOINED_SAMPLES = 4096


@dataclass(frozen=True)
class Track:
    """A track is a signal after a linear response, then a band-pass. Equal ones are made once."""

    signal: Signal
    response: FittedResponse | None = None
    band: Band | None = None
    step: int = 1
    """The band's filter gives one in this many samples."""
    thinning: int = 1
    """Where `step` is 1, one in this many of the filter's samples is kept."""

    def in_band(self, band: Band, rate_hz: float, *, decimate: bool = True) -> Track:
        if band.name == FULL:
            return self
        return replace(self, band=band, step=band.step(rate_hz) if decimate else 1)

    def kept(self, chunk: Chunk) -> slice:
        """Return which of the chunk's samples the track keeps."""
        every = self.step * self.thinning
        return slice(-chunk.start % every, None, every)

    @property
    def source(self) -> Track | None:
        """The track from which this one is made; None for a plain signal."""
        if self.thinning > 1:
            return replace(self, thinning=1)
        if self.band:
            return Track(self.signal, self.response)
        return Track(self.signal) if self.response else None


class Reader:
    """A reader holds the filters' states while it goes through one slice of a segment.

    Within the segment, each filter first runs over a lead-in that is as long as its memory. So no
    track depends on which others are read with it.
    """

    def __init__(self, layout: Layout, tracks: Iterable[Track]) -> None:
        self.layout = layout
        self.filters: dict[tuple[Track, int], BandFilter | ResponseFilter] = {}
        self.margins: dict[Signal, int] = {}
        self._lead_ins: dict[Track, float] = {}
        for track in tracks:
            self._prepare(track, 0)

    def lead_in(self, first: Chunk) -> None:
        """Run each filter over as many of the chunks before `first` as it remembers."""
        size = chunk_samples(self.layout)
        for start in range(0, first.start, size):
            ahead = first.start - start - size
            if due := [track for track, lead_in in self._lead_ins.items() if lead_in > ahead]:
                for block in self.blocks(Chunk(first.segment, start, start + size)):
                    for track in due:
                        block[track]

    def blocks(self, chunk: Chunk) -> Iterator[ChannelBlock]:
        count = -(-self.layout.num_channels // NUM_LANES)
        return (ChannelBlock(self, chunk, index) for index in range(count))

    def _prepare(self, track: Track, lead_in: float) -> None:
        if (source := track.source) is None:
            return
        if track.band:
            lead_in = track.band.memory_s * self.layout.sampling_rate_hz
        elif track.response:
            lead_in = max(lead_in, track.response.memory_samples, 1)
            reach = track.response.reach
            self.margins[track.signal] = max(self.margins.get(track.signal, 0), reach)
        self._lead_ins[track] = max(self._lead_ins.get(track, 0), lead_in)
        self._prepare(source, lead_in)


class ChannelBlock:
    """This gives the tracks of up to 32 channels in one chunk, which fit the processor's cache."""

    def __init__(self, reader: Reader, chunk: Chunk, index: int) -> None:
        self._reader, self.chunk, self.index = reader, chunk, index
        self.layout, self.rate_hz = reader.layout, reader.layout.sampling_rate_hz
        self.width = min(NUM_LANES, self.layout.num_channels - index * NUM_LANES)
        self.channels = slice(index * NUM_LANES, index * NUM_LANES + self.width)
        self._made: dict[Track, NDArray[np.float32]] = {}
        self._read: dict[Signal, NDArray[np.float32]] = {}

    def __getitem__(self, track: Track) -> NDArray[np.float32]:
        """Return a track as time × lane. The lanes beyond `width` repeat the last channel."""
        if track not in self._made:
            self._made[track] = self._make(track)
        return self._made[track]

    def entries(self, sums: Mapping[str, NDArray[Any]], *names: str) -> list[NDArray[Any]]:
        """Return this block's entry in each of the named arrays, which `by_block` has made."""
        return [sums[name][self.index] for name in names]

    def opening(self, tracks: Iterable[Track], length: int) -> ChannelBlock:
        """Return the same channels in the first `length` samples of the segment."""
        length = min(length, self.layout.segment_lengths[self.chunk.segment])
        return ChannelBlock(
            Reader(self.layout, tracks), Chunk(self.chunk.segment, 0, length), self.index
        )

    def _make(self, track: Track) -> NDArray[np.float32]:
        if (source := track.source) is None:
            return self._with_margin(track.signal, 0)
        if track.thinning > 1:
            return np.ascontiguousarray(self[source][track.kept(self.chunk)])
        filters, key = self._reader.filters, (track, self.index)
        if key not in filters:
            filters[key] = self._start_filter(track, self[source])
        if track.response and not track.band:
            return filters[key](self._with_margin(track.signal, track.response.reach))
        return filters[key](self[source])

    def _start_filter(
        self, track: Track, opening: NDArray[np.float32]
    ) -> BandFilter | ResponseFilter:
        segment, start, _ = self.chunk
        if track.band:
            decimate = track.step > 1
            return BandFilter(track.band, self.rate_hz, opening, decimate=decimate, start=start)
        assert track.response
        started = ResponseFilter(track.response, track.signal.read_uv(segment, 0, 1, self.channels))
        if start:
            started.settle_on(opening)
        return started

    def _with_margin(self, signal: Signal, margin: int) -> NDArray[np.float32]:
        (segment, start, stop), widest = self.chunk, self._reader.margins.get(signal, 0)
        if signal not in self._read:
            view = at_rate(signal, self.rate_hz)
            traces = read_held(view, segment, start - widest, stop + widest, self.channels)
            self._read[signal] = in_lanes(traces)
        return self._read[signal][widest - margin : widest + stop - start + margin]


def side_by_side(
    blocks: list[NDArray[np.float32]], num_channels: int
) -> Iterator[NDArray[np.float32]]:
    """Yield one track's channel blocks joined, a few rows at a time, in an array that is reused."""
    length = len(blocks[0])
    room = lanes.empty(min(length, _JOINED_SAMPLES), len(blocks) * NUM_LANES)
    for start in range(0, length, _JOINED_SAMPLES):
        joined = room[: length - start]
        for index, traces in enumerate(blocks):
            _copy(traces[start:], joined, index * NUM_LANES)
        yield np.ascontiguousarray(joined[:, :num_channels])


@kernel
def _copy(traces: Any, joined: Any, first: int) -> None:
    for t in range(len(joined)):
        store(joined, t, first, load(traces, t, 0))
