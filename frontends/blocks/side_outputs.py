"""Helpers that carry side outputs through blocks that look ahead or change the rate."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.circuit import Piece
from frontends.kernels import lanes
from frontends.signals import BITS_SENT, SIDE_OUTPUT_DTYPES, State, cast_side_output


def summable_side_outputs(piece: Piece) -> dict[str, NDArray[Any]]:
    """Return a piece's side outputs, with `bits_sent` in a type whose sums cannot overflow."""
    side = dict(piece.side)
    if BITS_SENT in side:
        unpadded = side[BITS_SENT][:, : len(piece.wiring.channels)]
        counts = cast_side_output(BITS_SENT, unpadded, np.dtype(SIDE_OUTPUT_DTYPES[BITS_SENT]))
        side[BITS_SENT] = lanes.padded(counts, np.int64)
    return side


def take_oldest(
    state: State, tracks: dict[str, NDArray[Any]], num_rows: int
) -> dict[str, NDArray[Any]]:
    """Queue each array's rows in `state`, and return the oldest `num_rows` rows of each queue."""
    ready = {}
    for name, rows in tracks.items():
        key = f"waiting:{name}"
        joined = np.concatenate([state.get(key, rows[:0]), rows])
        ready[name], state[key] = joined[:num_rows], joined[num_rows:].copy()
    return ready
