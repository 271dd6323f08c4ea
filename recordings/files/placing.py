"""This module turns times in a whole file into samples of the recording, for spikes and pulses."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of a file's samples, on the clock of its spike times and events.

    Samples count along its segments, laid end to end. Time runs evenly from each of
    `first_samples` to the next, where it may jump.
    """

    first_samples: NDArray[np.int64]
    first_times_s: NDArray[np.float64]
    rates_hz: NDArray[np.float64]

    @classmethod
    def even(cls, rate_hz: float, start_s: float = 0.0) -> Clock:
        return cls(np.zeros(1, np.int64), np.array([start_s]), np.array([rate_hz]))

    def samples_at(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """Return the sample at each time, or NaN in a gap. The clock runs on beyond both ends."""
        times_s = np.asarray(times_s, float)
        earliest_s = self.first_times_s - 0.5 / self.rates_hz
        order = np.argsort(earliest_s, kind="stable")  # A faulty clock may go back.
        run = order[np.maximum(np.searchsorted(earliest_s[order], times_s, "right") - 1, 0)]
        since_s = times_s - self.first_times_s[run]
        samples = self.first_samples[run] + since_s * self.rates_hz[run]
        ends = np.append(self.first_samples[1:], np.inf)
        return np.where(samples < ends[run], samples, np.nan)


@dataclass(frozen=True)
class Window:
    """The part of one of the file's segments that becomes a segment of the recording."""

    segment: int
    start: int
    stop: int


@dataclass(frozen=True)
class Timeline:
    """The whole file's samples, laid end to end, of which the recording is `windows`."""

    rate_hz: float
    segment_lengths: tuple[int, ...]
    clock: Clock
    windows: list[Window]

    @classmethod
    def whole(cls, rate_hz: float, lengths: tuple[int, ...]) -> Timeline:
        """Return the timeline of a signal that is taken whole, and whose time starts at 0."""
        windows = [Window(segment, 0, length) for segment, length in enumerate(lengths)]
        return cls(rate_hz, lengths, Clock.even(rate_hz), windows)

    @property
    def length(self) -> int:
        return sum(self.segment_lengths)

    @property
    def duration_s(self) -> float:
        return self.length / self.rate_hz

    def spans(self) -> list[tuple[int, int]]:
        """Return the start and stop of each window, in samples along the whole file."""
        firsts = list(accumulate(self.segment_lengths, initial=0))
        return [(firsts[w.segment] + w.start, firsts[w.segment] + w.stop) for w in self.windows]

    def elapsed_clock(self) -> Clock | None:
        """Return a clock that starts at 0, and runs on in gaps but not between segments.

        Return None if there are no gaps, as the time is then the sample's number over the rate.
        """
        firsts, rates_hz = self.clock.first_samples, self.clock.rates_hz
        lengths_s = np.diff(firsts) / rates_hz[:-1]
        gaps_s = np.maximum(np.diff(self.clock.first_times_s) - lengths_s, 0)
        gaps_s[np.isin(firsts[1:], np.cumsum(self.segment_lengths))] = 0
        if not (gaps_s * rates_hz[1:] >= 0.5).any():
            return None
        return Clock(firsts, np.append(0, np.cumsum(lengths_s + gaps_s)), rates_hz)

    def is_chosen(self, samples: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell for each position whether its nearest sample lies in the windows, which adjoin."""
        spans, nearest = self.spans(), np.rint(samples)
        return (spans[0][0] <= nearest) & (nearest < spans[-1][1])

    def is_in_file(self, samples: NDArray[np.float64]) -> NDArray[np.bool_]:
        nearest = np.rint(samples)
        return (nearest >= 0) & (nearest < self.length)

    def note_left_out(self, samples: NDArray[np.float64], noun: str) -> list[str]:
        """Return a note on how many positions lie outside the recording, and why. NaN is a gap."""
        nearest = np.rint(samples)
        reasons = {
            "in gaps of the recording": np.isnan(samples),
            "before the file's first sample": nearest < 0,
            f"beyond the file's end at {self.duration_s:g} s": nearest >= self.length,
            "outside start_s and duration_s": self.is_in_file(samples) & ~self.is_chosen(samples),
        }
        counts = {reason: np.count_nonzero(found) for reason, found in reasons.items()}
        listing = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
        return [f"Of {len(samples):,} {noun}, left out {listing}."] if listing else []
