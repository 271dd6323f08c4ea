"""The random draws that a block makes at power-on. Each depends on seed, purpose and channel."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import NDArray

from frontends.kernels.lanes import padded
from frontends.signals import Wiring


def _digest(*key: object) -> NDArray[np.uint32]:
    return np.frombuffer(hashlib.blake2b(repr(key).encode(), digest_size=16).digest(), "<u4")


def noise_keys(wiring: Wiring, purpose: str) -> NDArray[np.uint32]:
    """Return the two key words of each lane (2 × lanes) that `gaussian_pair` takes."""
    seed, segment = int(wiring.seed), int(wiring.segment)
    words = [_digest(seed, segment, purpose, int(channel))[:2] for channel in wiring.channels]
    return padded(np.transpose(words), np.uint32)


def mismatch(
    wiring: Wiring, purpose: str, count: int, *, per_converter: bool = False
) -> NDArray[np.float64]:
    """Return standard normal draws (count × lanes) that are fixed for a chip, as mismatch is.

    With `per_converter`, the channels of one converter get the draws of the lowest among them.
    """
    owners = wiring.channels
    if not count:  # skip seeding the generators, which is slow
        return padded(np.empty((0, len(owners))), np.float64)
    if per_converter:
        assert wiring.converters is not None
        _, firsts, converter_of = np.unique(
            wiring.converters, return_index=True, return_inverse=True
        )
        owners = owners[firsts[converter_of]]
    draws = [
        np.random.default_rng(_digest(int(wiring.seed), purpose, int(owner))).standard_normal(count)
        for owner in owners
    ]
    return padded(np.transpose(draws), np.float64)


def correlated(covariance: NDArray[np.float64], draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return standard normal `draws` (count × lanes), mixed so as to have this covariance."""
    variances, axes = np.linalg.eigh(covariance)
    factor = axes * np.sqrt(np.maximum(variances, 0))
    # A matrix product would use BLAS, whose rounding depends on the number of lanes.
    return np.asarray((factor[:, :, np.newaxis] * draws).sum(axis=1))
