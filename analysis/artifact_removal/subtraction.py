"""Subtraction of an artifact that is fitted to the signal by least squares.

Each channel's artifact is one function of the time since a pulse, summed over the pulses. It is
a spline in continuous time, because pulses fall between samples: a mean of epochs cut at whole
samples leaves millivolts at the edges. The fit is made to first differences, which an offset does
not reach and the LFP hardly does.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from analysis.artifact_removal.pulses import merge_stretches
from recordings.signal import ALL_CHANNELS, Channels, Events, Signal

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Equations: TypeAlias = "tuple[csr_array, NDArray[np.float64]]"
"""Normal equations: weight × weight, and weight × channel."""

BLOCK_PULSES = 16
"""The adaptive filter's weights change once in so many pulses."""
TEMPLATE_BLOCKS = 32
"""The template is fitted to at most so many blocks, spread over the recording."""
_DEGREE = 5
_KNOTS_PER_SAMPLE = 3
"""With that degree, the spline is within 1e-4 of any signal up to the Nyquist frequency."""
_TAIL_WIDENING = 1.25
_RIDGE = 1e-10
"""Settles the weights that no sample decides, as when every pulse starts on a sample."""
_CHEAPER_TO_READ_THROUGH = 4096


class Subtracted(Signal):
    """With `memory_pulses`, a block least-squares adaptive filter whose reference is the pulse
    times: it starts from the template, and refits to the latest pulses. Without, the template."""

    def __init__(
        self,
        signal: Signal,
        pulses: Sequence[Events],
        before_s: float,
        after_s: float,
        memory_pulses: int | None,
    ) -> None:
        self.layout = signal.layout
        self._signal = signal
        rate_hz = signal.layout.sampling_rate_hz
        pulse_s = max(each.durations_s.max(initial=0) for each in pulses)
        self._knots = _knots(before_s * rate_hz, pulse_s * rate_hz, after_s * rate_hz)
        self._onsets = [each.onsets_s * rate_hz for each in pulses]
        self._starts = [np.ceil(each + self._knots[0]).astype(np.int64) for each in self._onsets]
        self._stops = [np.ceil(each + self._knots[-1]).astype(np.int64) for each in self._onsets]
        self._memory_blocks = math.ceil((memory_pulses or 0) / BLOCK_PULSES)
        self._equations = lru_cache(self._memory_blocks + TEMPLATE_BLOCKS)(self._block_equations)
        self._weights = lru_cache(TEMPLATE_BLOCKS)(self._block_weights)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        traces = self._signal.read_uv(segment, start, stop, channels).copy()
        for pulse, first, basis in self._bases(segment, start, stop):
            weights = self._weights(segment, pulse // BLOCK_PULSES)[:, channels]
            traces[first - start : first - start + basis.shape[0]] -= basis @ weights
        return traces

    def _bases(self, segment: int, start: int, stop: int) -> Iterator[tuple[int, int, csr_array]]:
        """Each pulse that reaches into a stretch, its first sample there, and sample × weight."""
        from scipy.interpolate import BSpline

        starts, stops = self._starts[segment], self._stops[segment]
        for pulse in range(np.searchsorted(stops, start, "right"), np.searchsorted(starts, stop)):
            samples = np.arange(max(starts[pulse], start), min(stops[pulse], stop))
            if len(samples):
                since = (samples - self._onsets[segment][pulse]).clip(*self._knots[[0, -1]])
                basis = BSpline.design_matrix(since, self._knots, _DEGREE)
                # Without the outermost functions, the artifact starts and ends at zero.
                yield pulse, samples[0], basis[:, 1:-1]

    def _block_weights(self, segment: int, block: int) -> NDArray[np.float64]:
        if not self._memory_blocks:
            return self._template
        latest = range(max(block + 1 - self._memory_blocks, 0), block + 1)
        return _solve((self._equations(segment, each) for each in latest), self._template)

    @cached_property
    def _template(self) -> NDArray[np.float64]:
        blocks = [
            (segment, block)
            for segment, onsets in enumerate(self._onsets)
            for block in range(math.ceil(len(onsets) / BLOCK_PULSES))
        ]
        chosen = np.linspace(0, len(blocks) - 1, min(len(blocks), TEMPLATE_BLOCKS)).round()
        equations = (self._equations(*blocks[int(index)]) for index in chosen)
        return _solve(equations, np.zeros((self._num_weights, self.layout.num_channels)))

    @property
    def _num_weights(self) -> int:
        return len(self._knots) - _DEGREE - 3

    def _block_equations(self, segment: int, block: int) -> Equations:
        """From the samples that a block's pulses reach, up to where the next block begins."""
        from scipy.sparse import csr_array

        own = slice(block * BLOCK_PULSES, (block + 1) * BLOCK_PULSES)
        starts, stops = self._starts[segment], self._stops[segment]
        length = self.layout.segment_lengths[segment]
        limit = min(starts[own.stop], length) if own.stop < len(starts) else length
        gram = csr_array((self._num_weights, self._num_weights))
        moments = np.zeros((self._num_weights, self.layout.num_channels))
        stretches = merge_stretches(starts[own], stops[own], _CHEAPER_TO_READ_THROUGH)
        for first, last in zip(*stretches, strict=True):
            start, stop = max(first - 1, 0), min(last + 1, limit)
            if stop - start > 1:
                design = self._design(segment, start, stop)
                steps = design[1:] - design[:-1]
                traces = self._signal.read_uv(segment, start, stop).astype(np.float64)
                gram += steps.T @ steps
                moments += steps.T @ np.diff(traces, axis=0)
        return gram, moments

    def _design(self, segment: int, start: int, stop: int) -> csr_array:
        """Sample × weight, with overlapping pulses added up."""
        from scipy.sparse import csr_array

        parts = [(first - start, b.tocoo()) for _, first, b in self._bases(segment, start, stop)]
        values = np.concatenate([part.data for _, part in parts])
        rows = np.concatenate([part.row + offset for offset, part in parts])
        columns = np.concatenate([part.col for _, part in parts])
        return csr_array((values, (rows, columns)), shape=(stop - start, self._num_weights))


def _knots(before: float, pulse: float, after: float) -> NDArray[np.float64]:
    """In samples since the onset: close round the pulse, ever wider along its smooth tail.

    A linear-phase filter rings as long after a pulse as before it.
    """
    step = 1 / _KNOTS_PER_SAMPLE
    knots = [-before]
    while knots[-1] < pulse + after:
        if knots[-1] > pulse + before:
            step *= _TAIL_WIDENING
        knots.append(knots[-1] + step)
    knots[-1] = max(pulse + after, step - before)
    return np.pad(knots, _DEGREE, mode="edge")


def _solve(equations: Iterable[Equations], prior: NDArray[np.float64]) -> NDArray[np.float64]:
    """The least-squares weights; what the samples leave open stays as in `prior`."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    gram, moments = (sum(parts[1:], parts[0]) for parts in zip(*equations, strict=True))
    ridge = diags_array(_RIDGE * (gram.diagonal() + 1e-3))
    return prior + splu((gram + ridge).tocsc()).solve(moments - gram @ prior)
