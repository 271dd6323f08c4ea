"""Measure how long a front end's output stays wrong after an artifact."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.rates import in_lanes
from analysis.reconstruction.periods import Artifacts
from analysis.streaming.tally import CLIPPED, Sums, Tally, add_up, by_block, by_channel
from analysis.streaming.tracks import ChannelBlock, Track
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, cast, load, store, where
from recordings.signal import Layout

_LEVEL_SAMPLES = 1024


@dataclass(frozen=True)
class RecoveryTime(Tally):
    """The recovery time runs from an artifact's end to the last wrong sample before the next one.

    A sample is wrong if it is clipped, or if its error is further than `limit_uv` from where it was
    before any artifact.

    A gap between artifacts is held as two rows: its length so far, and its latest wrong sample.
    `head` is the gap in which a slice begins, and `tail` the one in which it ends, if that is
    another.
    """

    recovered: Track
    truth: Track
    artifacts: Artifacts
    limit_uv: float

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.recovered, self.truth

    def empty(self, layout: Layout) -> Sums:
        sums = {name: by_block(layout) for name in ("gaps", "total", "longest", "unrecovered")}
        sums |= {name: by_block(layout, 2) for name in ("head", "tail")}
        return sums | {"has_artifact": by_block(layout, dtype=bool)}

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:
        if (level := f"_level_uv {block.index}") not in sums:
            sums[level] = self._level_uv(block)
        since, output = self.artifacts.timing(block.chunk).since_artifact, self.recovered.signal
        if CLIPPED in output.side_outputs:
            clipped = in_lanes(output.read_side_output(CLIPPED, *block.chunk, block.channels))
        else:
            clipped = np.zeros((len(since), NUM_LANES), np.uint8)
        error = block[self.recovered], block[self.truth], sums[level], self.limit_uv
        gaps = _measure_gaps(*error, clipped, since)
        in_block = {name: array[block.index] for name, array in sums.items() if name[0] != "_"}
        _extend_gaps(in_block, gaps[0], gaps[1:])

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        for index in range(len(sums["gaps"])):
            in_block, more = ({name: each[name][index] for name in later} for each in (sums, later))
            has_ended = more["has_artifact"][0] or not same_segment
            _extend_gaps(in_block, more["head"], more["tail"][np.newaxis][: int(has_ended)])
        add_up(sums, later, "gaps", "total", "unrecovered")
        sums["longest"] = np.maximum(sums["longest"], later["longest"])

    def summary(self, sums: Sums, layout: Layout) -> dict[str, float]:
        whole = {name: by_channel(array, layout) for name, array in sums.items()}
        _close_gaps(whole, whole["tail"][np.newaxis])
        if not (gaps := whole["gaps"][0]):
            return {}
        sample_ms = 1e3 / layout.sampling_rate_hz
        return {
            "recovery_ms": whole["total"].mean() / gaps * sample_ms,
            "longest_recovery_ms": whole["longest"].max() * sample_ms,
            "unrecovered_fraction": whole["unrecovered"].mean() / gaps,
        }

    @np.errstate(invalid="ignore")
    def _level_uv(self, block: ChannelBlock) -> NDArray[np.float32]:
        opening = block.opening(self.tracks, _LEVEL_SAMPLES)
        before = max(self.artifacts.first_sample(block.chunk.segment), 1)
        errors_uv = (opening[self.recovered] - opening[self.truth])[:before]
        return errors_uv.mean(axis=0, dtype=np.float64, keepdims=True).astype(np.float32)


def _extend_gaps(sums: Sums, more: NDArray[np.float64], further: NDArray[np.float64]) -> None:
    """Add `more` to the open gap, and then add `further` gaps, of which the last stays open."""
    gap = sums["tail" if sums["has_artifact"][0] else "head"]
    np.maximum(gap, more, out=gap)
    if len(further):
        _close_gaps(sums, np.concatenate([sums["tail"][np.newaxis], further[:-1]]))
        sums["tail"][:], sums["has_artifact"][:] = further[-1], True


def _close_gaps(sums: Sums, gaps: NDArray[np.float64]) -> None:
    """Add gaps that have ended to the totals."""
    lengths, latest = np.moveaxis(gaps[gaps[:, 0, 0] > 0], 1, 0)
    sums["gaps"] += len(lengths)
    sums["total"] += latest.sum(axis=0)
    sums["unrecovered"] += (latest == lengths).sum(axis=0)
    np.maximum(sums["longest"], latest.max(axis=0, initial=0), out=sums["longest"])


@kernel
def _measure_gaps(
    recovered: Any, truth: Any, level_uv: Any, limit_uv: float, clipped: Any, since: Any
) -> NDArray[np.float64]:
    """Return the gap in which these samples begin, and the gap after each artifact among them."""
    count = 1
    for t in range(len(since)):
        count += since[t] == 0 and (t == 0 or since[t - 1] != 0)
    gaps, row = np.zeros((2 * count, NUM_LANES)), 0
    t = 0
    while t < len(since):
        if since[t] <= 0:
            row += 2 * (since[t] == 0 and (t == 0 or since[t - 1] != 0))
            t += 1
            continue
        latest = cast(0.0, np.float64)
        while t < len(since) and since[t] > 0:
            error = load(recovered, t, 0) - load(truth, t, 0) - load(level_uv, 0, 0)
            wrong = (abs(error) > limit_uv) | (load(clipped, t, 0) != 0)
            latest = where(wrong, since[t], latest)
            t += 1
        gaps[row] = since[t - 1]
        store(gaps, row + 1, 0, latest)
    return gaps.reshape(count, 2, NUM_LANES)
