"""These bins hold integers of any size: small values have one each, and large ones share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.kernels.jit import inlined
from frontends.kernels.lanes import cast, view, where

_EXACT_BITS = 12
_FRACTION_BITS = 7
_OCTAVES = 24
EXACT = 1 << _EXACT_BITS
NUM_BINS = EXACT + (_OCTAVES << _FRACTION_BITS)
_DROPPED_BITS = 23 - _FRACTION_BITS
_FIRST_WIDE = int(np.float32(EXACT).view(np.int32)) >> _DROPPED_BITS


@inlined
def bins_of(magnitudes: Any) -> Any:
    """Return the bin of each whole number, given in lanes of float32."""
    # A float's exponent and leading fraction bits are just such a scale.
    wide = (view(magnitudes, np.int32) >> _DROPPED_BITS) + (EXACT - _FIRST_WIDE)
    return where(magnitudes < EXACT, cast(magnitudes, np.int32), min(wide, NUM_BINS - 1))


def bin_edges() -> NDArray[np.float64]:
    """Return the least value of each bin, and then the end of the last bin."""
    scales = _FIRST_WIDE + np.arange(NUM_BINS - EXACT + 1, dtype=np.int32)
    return np.concatenate([np.arange(EXACT), (scales << _DROPPED_BITS).view(np.float32)])
