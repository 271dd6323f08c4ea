"""What channels share, in bits per sample, if they are jointly Gaussian."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.streaming.covariance import UNRESOLVED


def mutual_information_bits(correlation: ArrayLike) -> NDArray[np.float64]:
    """-log2(1 - ρ²) / 2 (Navikas 2025, Eq. 1); NaN where one channel is a copy of the other."""
    unexplained = 1 - np.asarray(correlation, float) ** 2
    return np.log2(1 / np.where(unexplained < UNRESOLVED, np.nan, unexplained)) / 2


def total_correlation_bits(
    correlation: NDArray[np.float64], resolution: float
) -> tuple[float, bool]:
    """-log2(det R) / 2 for each channel, and whether R has full rank.

    A channel that is a weighted sum of others, as after common-average referencing, would make
    it infinite: those with less than `resolution` of their variance to themselves are left out.
    """
    from scipy.linalg.lapack import dpstrf

    if len(correlation) < 2:
        return np.nan, True
    factor, _, rank, _ = dpstrf(correlation, tol=resolution)
    return float(np.log2(1 / np.diag(factor)[:rank]).mean()), rank == len(correlation)
