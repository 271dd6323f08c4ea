"""Lossless linear prediction of integer codes: first in time, then from neighbouring channels.

All arrays are channel × time. Each frame has its own weights, as in FLAC, and every step can be
undone exactly from the weights and what is left.
"""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from recordings.signal import Layout

LAGS = 8
NEIGHBOURS = 4
_FITTED_SAMPLES = 1024
_OUTLIER_MEDIANS = 8
_RIDGE = 1e-10
_LARGEST_PREDICTION = np.float32(2**29)

Codes = NDArray[np.int32]
Weights = NDArray[np.float32]


def earlier_neighbours(layout: Layout) -> NDArray[np.intp]:
    """For each channel, the nearest of those that a decoder already has; -1 for none."""
    positions = layout.positions_um
    if positions is None:
        positions = np.arange(layout.num_channels, dtype=float)[:, np.newaxis]
    table = np.full((layout.num_channels, NEIGHBOURS), -1, np.intp)
    for channel in range(1, layout.num_channels):
        distances = np.linalg.norm(positions[:channel] - positions[channel], axis=1)
        nearest = np.argsort(distances, kind="stable")[:NEIGHBOURS]
        table[channel, : len(nearest)] = nearest
    return table


def predict_in_time(codes: Codes) -> tuple[Codes, Weights]:
    """What is left of zero-mean codes after prediction from the last `LAGS`, and the weights."""
    weights = _solve(_lag_products(codes))
    return _subtract_past(codes, weights), weights


def predict_from_neighbours(codes: Codes, neighbours: NDArray[np.intp]) -> tuple[Codes, Weights]:
    """What is left after prediction from the same instant of `neighbours`, and the weights."""
    weights = _solve(_neighbour_products(codes, neighbours))
    return _subtract_neighbours(codes, neighbours, weights), weights


def _solve(products: NDArray[np.float64]) -> Weights:
    """Least squares for each channel, from the products of its target (first) and regressors."""
    normal = products[:, 1:, 1:]
    # The constant stands for the rounding of the codes, and keeps a dead channel solvable.
    ridge = _RIDGE * np.trace(normal, axis1=1, axis2=2) + 1 / 12
    normal = normal + ridge[:, np.newaxis, np.newaxis] * np.eye(normal.shape[1])
    return np.linalg.solve(normal, products[:, 1:, :1])[:, :, 0].astype(np.float32)


@njit(nogil=True, cache=True)
def _ordinary_products(rows: NDArray[np.float64], sizes: NDArray[np.float64]) -> np.ndarray:
    """rowsᵀ·rows without the outliers: one artifact would otherwise decide the weights."""
    if not len(rows):
        return np.zeros((rows.shape[1], rows.shape[1]))
    limit = _OUTLIER_MEDIANS * (np.median(sizes[::7]) + 1)
    for row in range(len(rows)):
        if sizes[row] > limit:
            rows[row] = 0
    return rows.T @ rows


@njit(inline="always")
def _fitted_times(first: int, length: int) -> NDArray[np.int64]:
    return np.arange(first, length, length // _FITTED_SAMPLES | 1)


@njit(nogil=True, cache=True)
def _lag_products(codes: Codes) -> NDArray[np.float64]:
    times = _fitted_times(LAGS, codes.shape[1])
    rows, sizes = np.empty((len(times), LAGS + 1)), np.empty(len(times))
    products = np.empty((len(codes), LAGS + 1, LAGS + 1))
    for channel in range(len(codes)):
        for row, t in enumerate(times):
            for lag in range(LAGS + 1):
                rows[row, lag] = codes[channel, np.uint64(t - lag)]
            size = 0.0
            for lag in range(LAGS):
                size += abs(rows[row, lag] - rows[row, lag + 1])
            sizes[row] = size
        products[channel] = _ordinary_products(rows, sizes)
    return products


@njit(nogil=True, cache=True)
def _neighbour_products(codes: Codes, neighbours: NDArray[np.intp]) -> NDArray[np.float64]:
    times = _fitted_times(0, codes.shape[1])
    sampled = np.empty((len(codes), len(times)))
    rows, sizes = np.empty((len(times), NEIGHBOURS + 1)), np.empty(len(times))
    products = np.empty((len(codes), NEIGHBOURS + 1, NEIGHBOURS + 1))
    for channel in range(len(codes)):
        for row, t in enumerate(times):
            sampled[channel, row] = codes[channel, t]
        sizes[:] = 0
        for column in range(NEIGHBOURS + 1):
            source = neighbours[channel, column - 1] if column else channel
            for row in range(len(times)):
                rows[row, column] = sampled[source, row] if source >= 0 else 0
                sizes[row] += abs(rows[row, column])
        products[channel] = _ordinary_products(rows, sizes)
    return products


@njit(inline="always")
def _rounded(prediction: np.float32) -> np.int32:
    return np.int32(np.rint(min(max(prediction, -_LARGEST_PREDICTION), _LARGEST_PREDICTION)))


@njit(nogil=True, cache=True)
def _subtract_past(codes: Codes, weights: Weights) -> Codes:
    length = codes.shape[1]
    left = np.empty_like(codes)
    past = np.zeros(LAGS + length, np.float32)
    for channel in range(len(codes)):
        for t in range(length):
            past[LAGS + t] = codes[channel, t]
        w0, w1, w2, w3, w4, w5, w6, w7 = weights[channel]
        for t in range(length):
            recent = w0 * past[t + 7] + w1 * past[t + 6] + w2 * past[t + 5] + w3 * past[t + 4]
            older = w4 * past[t + 3] + w5 * past[t + 2] + w6 * past[t + 1] + w7 * past[t]
            left[channel, t] = codes[channel, t] - _rounded(recent + older)
    return left


@njit(nogil=True, cache=True)
def _subtract_neighbours(codes: Codes, neighbours: NDArray[np.intp], weights: Weights) -> Codes:
    left = np.empty_like(codes)
    prediction = np.empty(codes.shape[1], np.float32)
    for channel in range(len(codes)):
        prediction[:] = 0
        for column in range(min(channel, NEIGHBOURS)):
            source, weight = codes[neighbours[channel, column]], weights[channel, column]
            for t in range(len(prediction)):
                prediction[t] += weight * np.float32(source[t])
        for t in range(len(prediction)):
            left[channel, t] = codes[channel, t] - _rounded(prediction[t])
    return left
