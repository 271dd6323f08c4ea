"""Subtract an artifact that is fitted to the signal by least squares.

Each channel's artifact is one function of the time since a pulse, summed over the pulses. It is
a spline in continuous time, because pulses fall between samples: a mean of epochs cut at whole
samples leaves millivolts at the edges. The fit is made to first differences, which an offset does
not reach and the LFP hardly does.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from analysis.artifact_removal.pulses import (
    BATCH_PULSES,
    FITTED_BATCHES,
    fitted_batches,
    read_together,
)
from frontends.kernels.jit import kernel
from recordings.signal import ALL_CHANNELS, Channels, Events, Signal

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Equations: TypeAlias = "tuple[csr_array, NDArray[np.float64]]"
"""The normal equations of a fit: a matrix of weight × weight, and one of weight × channel."""

_DEGREE = 5
_KNOTS_PER_SAMPLE = 3
"""These knots and that degree keep the spline within 1e-4 of any signal up to Nyquist."""
_TAIL_WIDENING = 1.25
_TEMPLATE_RIDGE = 1e-10
"""This ridge settles the weights that no sample decides, as when all pulses start on a sample."""
_ADAPTIVE_RIDGE = 1e-2
"""Where tails overlap, only their sum is seen. This ridge keeps each tail from wandering."""
_REFINEMENTS = 5


class Subtracted(Signal):
    """This view subtracts one template from all pulses or, with `memory_pulses`, a changing one.

    The second is a block least-squares adaptive filter whose reference is the pulse times. It
    starts from the template, and refits to the latest pulses.
    """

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
        self._memory_batches = math.ceil((memory_pulses or 0) / BATCH_PULSES)
        self._equations = lru_cache(self._memory_batches + FITTED_BATCHES)(self._batch_equations)
        # Channel blocks are read one after the other, and have the same design.
        self._designs = lru_cache(FITTED_BATCHES)(self._design)
        self._weights = lru_cache(FITTED_BATCHES)(self._batch_weights)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        traces = self._signal.read_uv(segment, start, stop, channels).copy()
        reaching = self._reaching(segment, start, stop)
        for batch, members in groupby(reaching, lambda pulse: pulse // BATCH_PULSES):
            pulses = tuple(members)
            first = max(self._starts[segment][pulses[0]], start)
            last = min(self._stops[segment][pulses[-1]], stop)
            weights = np.ascontiguousarray(self._weights(segment, batch)[:, channels])
            design = self._designs(segment, pulses, first, last)
            sparse = design.indptr, design.indices, design.data
            _subtract(*sparse, weights, traces[first - start : last - start])
        return traces

    def _reaching(self, segment: int, start: int, stop: int) -> list[int]:
        """Return the pulses whose artifacts reach into the samples from `start` to `stop`."""
        first = np.searchsorted(self._stops[segment], start, "right")
        last = np.searchsorted(self._starts[segment], stop)
        return list(range(first, last)) if stop > start else []

    def _design(self, segment: int, pulses: Sequence[int], start: int, stop: int) -> csr_array:
        """Return the design matrix, sample × weight, with overlapping pulses added up."""
        from scipy.interpolate import BSpline
        from scipy.sparse import csr_array

        pulses = list(pulses)
        starts, stops = self._starts[segment][pulses], self._stops[segment][pulses]
        reached = list(map(np.arange, starts.clip(start, stop), stops.clip(start, stop)))
        samples = np.concatenate([np.empty(0, np.int64), *reached])
        shape = (stop - start, self._num_weights)
        if not len(samples):
            return csr_array(shape)
        since = samples - np.repeat(self._onsets[segment][pulses], list(map(len, reached)))
        basis = BSpline.design_matrix(since.clip(*self._knots[[0, -1]]), self._knots, _DEGREE)
        # Without the outermost functions, the artifact starts and ends at zero.
        inner = basis[:, 1:-1].tocoo()
        return csr_array((inner.data, (samples[inner.row] - start, inner.col)), shape=shape)

    def _batch_weights(self, segment: int, batch: int) -> NDArray[np.float64]:
        if not self._memory_batches:
            return self._template
        latest = range(max(batch + 1 - self._memory_batches, 0), batch + 1)
        gram, moments = _joined(self._equations(segment, each) for each in latest)
        # The size is followed freely, the shape within the ridge.
        energies = (self._template * (gram @ self._template)).sum(axis=0)
        gains = (self._template * moments).sum(axis=0) / np.where(energies > 0, energies, 1)
        return _solve(gram, moments, _ADAPTIVE_RIDGE, gains * self._template)

    @cached_property
    def _template(self) -> NDArray[np.float64]:
        equations = (self._equations(*batch) for batch in fitted_batches(self._onsets))
        gram, moments = _joined(equations)
        return _solve(gram, moments, _TEMPLATE_RIDGE, np.zeros_like(moments))

    @property
    def _num_weights(self) -> int:
        return len(self._knots) - _DEGREE - 3

    def _batch_equations(self, segment: int, batch: int) -> Equations:
        """Return the equations of the samples that a batch reaches, up to the next batch."""
        from scipy.sparse import csr_array

        pulses = slice(batch * BATCH_PULSES, (batch + 1) * BATCH_PULSES)
        starts, stops = self._starts[segment], self._stops[segment]
        length = self.layout.segment_lengths[segment]
        limit = min(starts[pulses.stop], length) if pulses.stop < len(starts) else length
        gram = csr_array((self._num_weights, self._num_weights))
        moments = np.zeros((self._num_weights, self.layout.num_channels))
        for first, last in read_together(starts[pulses], stops[pulses]):
            start, stop = max(first - 1, 0), min(last + 1, limit)
            if stop - start > 1:
                design = self._design(segment, self._reaching(segment, start, stop), start, stop)
                steps = design[1:] - design[:-1]
                traces = self._signal.read_uv(segment, start, stop).astype(np.float64)
                gram += steps.T @ steps
                moments += steps.T @ np.diff(traces, axis=0)
        return gram, moments


@kernel
def _subtract(row_starts: Any, columns: Any, values: Any, weights: Any, traces: Any) -> None:
    """Subtract `design @ weights` from the traces, for a design matrix in compressed rows."""
    artifact = np.empty(traces.shape[1])
    for t in range(len(traces)):
        artifact[:] = 0
        for entry in range(row_starts[t], row_starts[t + 1]):
            value, row = values[entry], weights[columns[entry]]
            for channel in range(len(artifact)):
                artifact[channel] += value * row[channel]
        for channel in range(len(artifact)):
            traces[t, channel] -= artifact[channel]


def _knots(before: float, pulse: float, after: float) -> NDArray[np.float64]:
    """Return the knots in samples since the onset: close round the pulse, wider along its tail.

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


def _joined(equations: Iterable[Equations]) -> Equations:
    gram, moments = (sum(terms[1:], terms[0]) for terms in zip(*equations, strict=True))
    return gram, moments


def _solve(
    gram: csr_array, moments: NDArray[np.float64], ridge: float, weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return `weights` changed only where the samples decide them, by iterated ridge regression."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    unseen = 1e-3  # This holds the weights that no sample touches.
    factors = splu((gram + diags_array(ridge * (gram.diagonal() + unseen))).tocsc())
    for _ in range(_REFINEMENTS):
        weights = weights + factors.solve(moments - gram @ weights)
    return weights
