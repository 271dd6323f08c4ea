"""Predict integer codes without loss: first in time, then from neighbouring channels.

All arrays are channel × time, of which `length` samples count and the rest fill whole vectors.
Each chunk has its own weights, as in FLAC, and both predictions can be undone exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, cast, clip, empty, fma, load, rint, store
from recordings.signal import Layout

LAGS = 8
NEIGHBOURS = 4
_FITTED_SAMPLES = 1024
_OUTLIER_MEDIANS = 8
_RIDGE = 1e-10
_LARGEST = 2.0**29

Codes = NDArray[np.int32]
Weights = NDArray[np.float32]


def earlier_neighbours(layout: Layout) -> NDArray[np.intp]:
    """Return each channel's nearest channels among those that a decoder has already; -1 is none."""
    positions = layout.positions_um
    if positions is None:
        positions = np.arange(layout.num_channels, dtype=float)[:, np.newaxis]
    table = np.full((layout.num_channels, NEIGHBOURS), -1, np.intp)
    for channel in range(1, layout.num_channels):
        distances = np.linalg.norm(positions[:channel] - positions[channel], axis=1)
        nearest = np.argsort(distances, kind="stable")[:NEIGHBOURS]
        table[channel, : len(nearest)] = nearest
    return table


def predict_in_time(codes: Codes, length: int, out: Codes | None = None) -> tuple[Codes, Weights]:
    """Predict centred codes from the last `LAGS` codes. Return the errors and the weights."""
    channels = np.repeat(np.arange(len(codes))[:, np.newaxis], 1 + LAGS, axis=1)
    weights = _solve(_inlier_products(codes, channels, 1, _fitted_times(LAGS, length)))
    left = empty(len(codes), codes.shape[1], np.int32) if out is None else out
    _subtract_past(codes, weights, left)
    return left, weights


def predict_from_neighbours(
    codes: Codes, length: int, neighbours: NDArray[np.intp], first: int = 0
) -> tuple[Codes, Weights]:
    """Predict codes from the same instant of `neighbours`. Return the errors and the weights.

    Both cover the channels from `first` on, one for each row of `neighbours`.
    """
    channels = np.column_stack([first + np.arange(len(neighbours)), neighbours])
    weights = _solve(_inlier_products(codes, channels, 0, _fitted_times(0, length)))
    left = empty(len(neighbours), codes.shape[1], np.int32)
    _subtract_neighbours(codes, channels, weights, left)
    return left, weights


def _solve(products: NDArray[np.float64]) -> Weights:
    """Return each channel's least-squares weights, given the products of target and regressors."""
    normal = products[:, 1:, 1:]
    # The constant stands for the rounding of the codes, and keeps a dead channel solvable.
    ridge = _RIDGE * np.trace(normal, axis1=1, axis2=2) + 1 / 12
    normal = normal + ridge[:, np.newaxis, np.newaxis] * np.eye(normal.shape[1])
    return np.linalg.solve(normal, products[:, 1:, :1])[:, :, 0].astype(np.float32)


def _fitted_times(first: int, length: int) -> NDArray[np.uint64]:
    return np.arange(first, length, length // _FITTED_SAMPLES | 1).astype(np.uint64)


@kernel
def _inlier_products(codes: Any, channels: Any, lag: int, times: Any) -> NDArray[np.float64]:
    """Return, for each row of `channels`, the products of those channels' codes at `times`.

    Each column is read `lag` samples further back. Outliers are left out, as one artifact would
    decide the weights. With a lag they are told by how far the codes move, and otherwise by their
    size.
    """
    num_columns, count = channels.shape[1], len(times)
    products = np.zeros((len(channels), num_columns, num_columns))
    for target in range(len(channels) if count else 0):
        rows, sizes = np.zeros((num_columns, count)), np.zeros(count)
        for column in range(num_columns):
            if channels[target, column] >= 0:
                source, back = codes[channels[target, column]], np.uint64(lag * column)
                for t in range(count):
                    rows[column, t] = source[times[t] - back]
        for column in range(lag, num_columns):
            for t in range(count):
                sizes[t] += abs(rows[column, t] - lag * rows[column - lag, t])
        limit = _OUTLIER_MEDIANS * (_median(sizes[::7].copy()) + 1)
        for t in range(count):
            for column in range(num_columns if sizes[t] > limit else 0):
                rows[column, t] = 0
        np.dot(rows, rows.T, products[target])
    return products


@kernel
def _median(sizes: NDArray[np.float64]) -> float:
    """Return the median of a few values that are not negative. numba's sorts compile slowly."""
    median = 0.0
    for size in sizes:
        smaller = 0
        for other in range(len(sizes)):
            smaller += sizes[other] < size
        median = max(median, size) if smaller <= len(sizes) // 2 else median
    return median


@kernel
def _subtract_past(codes: Any, weights: Any, left: Any) -> None:
    past = np.zeros((1, LAGS + codes.shape[1]), np.float32)
    for channel in range(len(codes)):
        for t in range(0, codes.shape[1], NUM_LANES):
            store(past, 0, LAGS + t, load(codes, channel, t))
        for t in range(0, codes.shape[1], NUM_LANES):
            prediction = cast(0.0, np.float32)
            for lag in range(LAGS):
                prediction = fma(
                    load(past, 0, t + LAGS - 1 - lag), weights[channel, lag], prediction
                )
            whole = cast(rint(clip(prediction, -_LARGEST, _LARGEST)), np.int32)
            store(left, channel, t, load(codes, channel, t) - whole)


@kernel
def _subtract_neighbours(codes: Any, channels: Any, weights: Any, left: Any) -> None:
    for target in range(len(channels)):
        channel = channels[target, 0]
        for t in range(0, codes.shape[1], NUM_LANES):
            prediction = cast(0.0, np.float32)
            for column in range(min(channel, NEIGHBOURS)):
                known = cast(load(codes, channels[target, 1 + column], t), np.float32)
                prediction = fma(known, weights[target, column], prediction)
            whole = cast(rint(clip(prediction, -_LARGEST, _LARGEST)), np.int32)
            store(left, target, t, load(codes, channel, t) - whole)
