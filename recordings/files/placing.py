"""From times in a whole file to samples of the part that is recorded, for spikes and pulses."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Clock:
    """When a file's samples were taken, on the clock of its own spike times and events.

    Samples count along its segments, laid end to end. Each stretch starts at one of
    `first_samples` and runs evenly to the next; the time may jump between two.
    """

    first_samples: NDArray[np.int64]
    first_times_s: NDArray[np.float64]
    rates_hz: NDArray[np.float64]

    @classmethod
    def even(cls, rate_hz: float, start_s: float = 0.0) -> Clock:
        return cls(np.zeros(1, np.int64), np.array([start_s]), np.array([rate_hz]))

    def samples_at(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """NaN for a time in a gap. Before the start and after the end, the clock runs on."""
        times_s = np.asarray(times_s, float)
        earliest_s = self.first_times_s - 0.5 / self.rates_hz
        order = np.argsort(earliest_s, kind="stable")  # A faulty clock may go back.
        stretch = order[np.maximum(np.searchsorted(earliest_s[order], times_s, "right") - 1, 0)]
        since_s = times_s - self.first_times_s[stretch]
        samples = self.first_samples[stretch] + since_s * self.rates_hz[stretch]
        ends = np.append(self.first_samples[1:], np.inf)
        return np.where(samples < ends[stretch], samples, np.nan)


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

    @property
    def length(self) -> int:
        return sum(self.segment_lengths)

    @property
    def duration_s(self) -> float:
        return self.length / self.rate_hz

    def first_sample(self, segment: int) -> int:
        return sum(self.segment_lengths[:segment])

    def spans(self) -> list[tuple[int, int]]:
        """The start and stop of each window, along the whole file."""
        firsts = list(accumulate(self.segment_lengths, initial=0))
        return [(firsts[w.segment] + w.start, firsts[w.segment] + w.stop) for w in self.windows]

    def elapsed_clock(self) -> Clock | None:
        """Time since the first sample, which runs on in gaps but not between segments.

        None without gaps, when it is the sample's number over the rate.
        """
        firsts, times_s, rates_hz = (
            self.clock.first_samples,
            self.clock.first_times_s,
            self.clock.rates_hz,
        )
        lengths_s = np.diff(firsts) / rates_hz[:-1]
        gaps_s = np.maximum(np.diff(times_s) - lengths_s, 0)
        gaps_s[np.isin(firsts[1:], np.cumsum(self.segment_lengths))] = 0
        if not (gaps_s * rates_hz[1:] >= 0.5).any():
            return None
        return Clock(firsts, np.append(0, np.cumsum(lengths_s + gaps_s)), rates_hz)

    def is_chosen(self, samples: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Whether the nearest sample lies in a window. Together they are one stretch."""
        spans, nearest = self.spans(), np.rint(samples)
        return (spans[0][0] <= nearest) & (nearest < spans[-1][1])

    def is_in_file(self, samples: NDArray[np.float64]) -> NDArray[np.bool_]:
        nearest = np.rint(samples)
        return (nearest >= 0) & (nearest < self.length)

    def note_left_out(self, samples: NDArray[np.float64], noun: str) -> list[str]:
        """How many lie outside the recording, and why. NaN stands for a time in a gap."""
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
