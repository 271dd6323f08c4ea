"""Measure the noise that a spike has to stand out from, and whiten it as a sorter does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.streaming.mean_spikes import MAD_PER_SIGMA
from analysis.subject import NotApplicableError

WHITENED_WITHIN_UM = 100.0
MOST_NEIGHBOURS = 32
LEAST_NOISE_UV = 0.05
_EMPTY_SHARE = 0.01
"""A mixture of channels is empty if it has under this share of the median mixture's power."""
_DEAD_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Channels:
    """What a recording's channels can show, before any front end."""

    near: NDArray[np.intp]
    """Each channel's nearest channels (channel × neighbour), itself among them."""
    is_near: NDArray[np.bool_]
    """Which of those lie within 100 µm."""
    mixing: NDArray[np.float32] | None
    """This matrix takes from a spike what referencing, bridges and dead channels have taken from
    the recording. It is None if they have taken nothing."""

    @classmethod
    def of(cls, passed_uv: NDArray[np.float32], contacts_um: NDArray[np.float64]) -> Channels:
        from scipy.spatial import KDTree

        powers, mixtures = np.linalg.eigh(_covariance(passed_uv))
        if not (alive := powers > LEAST_NOISE_UV**2).any():
            raise NotApplicableError(
                "The recording is flat in the spike band, so there is no noise to set neurons "
                "against. Check its `gain_to_uv` and `channels`, or give it a `background`."
            )
        kept = mixtures[:, powers > _EMPTY_SHARE * np.median(powers[alive])]
        mixing = (kept @ kept.T).astype(np.float32) if kept.shape[1] < len(powers) else None
        ranks = list(range(1, min(MOST_NEIGHBOURS, len(contacts_um)) + 1))
        apart_um, near = KDTree(contacts_um).query(contacts_um, ranks)
        is_near = apart_um <= WHITENED_WITHIN_UM
        width = is_near.sum(axis=1).max()
        return cls(near[:, :width], is_near[:, :width], mixing)

    def whitening(self, passed_uv: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the matrix that takes µV to multiples of each whitened channel's noise.

        Its column c is that of the inverse square root of the covariance round channel c. Empty
        mixtures are left out, since whitening would raise them from nothing to the noise's level.
        """
        covariance, count = _covariance(passed_uv), len(self.near)
        if self.mixing is not None:
            empty = np.median(np.diag(covariance)) * (np.eye(count) - self.mixing)
            covariance = self.mixing @ covariance @ self.mixing + empty
        whitening = np.zeros((count, count), np.float32)
        for channel, (near, is_near) in enumerate(zip(self.near, self.is_near, strict=True)):
            others = np.union1d(near[is_near], [channel])  # Channels may share a contact.
            powers, mixtures = np.linalg.eigh(covariance[np.ix_(others, others)])
            scaled = mixtures / np.sqrt(np.maximum(powers, LEAST_NOISE_UV**2))
            whitening[others, channel] = scaled @ mixtures[np.searchsorted(others, channel)]
        least = LEAST_NOISE_UV * np.diag(whitening)
        if self.mixing is not None:
            whitening = self.mixing @ whitening * (np.diag(self.mixing) > _DEAD_SHARE)
        noise = np.maximum(median_sigma(_thinned(passed_uv) @ whitening), least)
        return (whitening / noise).astype(np.float32)


def median_sigma(traces: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return each channel's median-based deviation."""
    by_channel = np.abs(_thinned(traces).T, order="C")
    middle = by_channel.shape[1] // 2
    by_channel.partition(middle)
    return by_channel[:, middle].astype(float) / MAD_PER_SIGMA


def _thinned(traces: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return up to 2**16 evenly spread samples, without the excerpts' empty edges."""
    some = traces[:: -(-len(traces) // 2**16)]
    return some[filled] if (filled := some.any(axis=1)).any() else some


def _covariance(traces: NDArray[np.float32]) -> NDArray[np.float64]:
    some = _thinned(traces)
    parts = (each.astype(float) for each in np.array_split(some, 16))
    return sum((part.T @ part for part in parts), np.zeros((traces.shape[1],) * 2)) / len(some)
