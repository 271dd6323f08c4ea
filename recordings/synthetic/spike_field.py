"""This module adds up the spikes in any chunk of a recording.

`_add_rows` is the package's only use of numba's code generator. test_shortcuts.py compares it with
NumPy, bit for bit.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from recordings.kernels import kernel
from recordings.synthetic.cache import Arrays

COMPONENTS_AT_ONCE = 4
"""Components are summed in groups of this size, so a population must have a multiple of it."""
_PASS_COMPONENTS = 4 * COMPONENTS_AT_ONCE
_PASS_CHANNELS = 16
_VECTOR = ir.VectorType(ir.FloatType(), _PASS_CHANNELS)
_FIRST_LANE = ir.VectorType(ir.IntType(32), _PASS_CHANNELS)(None)


class SpikeField:
    """The spikes' share of a signal: MEArec's convolution of spike trains with templates."""

    def __init__(self, spikes: Arrays, footprints_uv: NDArray[np.float32]) -> None:
        self._spikes, self._footprints_uv = spikes, footprints_uv
        self._waveforms = spikes["waveforms"]
        if lacking := -self._waveforms.shape[3] % _PASS_COMPONENTS:
            self._waveforms = np.pad(self._waveforms, [(0, 0)] * 3 + [(0, lacking)])
        # About a tenth of each waveform is padding that is exactly zero.
        samples = self._waveforms.transpose(2, 0, 1, 3)
        self._silent = next((t for t, values in enumerate(samples) if values.any()), 0)

    def add_to(
        self, traces_uv: NDArray[np.float32], start: int, channels: NDArray[np.intp]
    ) -> None:
        spikes, origin = self._spikes, start + int(self._spikes["lead"])
        reach = [origin - self._waveforms.shape[2] + 1, origin + len(traces_uv)]
        near = slice(*np.searchsorted(spikes["samples"], reach))
        lacking = -len(channels) % _PASS_CHANNELS
        padded_uv = np.pad(traces_uv, [(0, 0), (0, lacking)]) if lacking else traces_uv
        _add_spikes(
            padded_uv,
            spikes["samples"][near] - origin,
            spikes["units"][near],
            spikes["amplitudes"][near],
            spikes["jitters"][near],
            spikes["steps"][near],
            self._waveforms,
            self._silent,
            self._footprints_uv,
            channels,
        )
        if lacking:
            traces_uv[:] = padded_uv[:, :-lacking]


@kernel
def _add_spikes(
    traces_uv: NDArray[np.float32],
    first_rows: NDArray[np.int64],
    units: NDArray[np.int16],
    amplitudes: NDArray[np.float32],
    jitters: NDArray[np.uint8],
    steps: NDArray[np.int16],
    waveforms: NDArray[np.float32],
    silent: int,
    footprints_uv: NDArray[np.float32],
    channels: NDArray[np.intp],
) -> None:
    length, components = waveforms.shape[2:]
    scaled = np.zeros((components, traces_uv.shape[1]), np.float32)
    for spike, first_row in enumerate(first_rows):
        first, stop = max(silent, -first_row), min(length, len(traces_uv) - first_row)
        if first >= stop:
            continue
        footprint = footprints_uv[units[spike], steps[spike]]
        for k in range(len(footprint)):
            for c in range(len(channels)):
                scaled[k, c] = amplitudes[spike] * footprint[k, np.uint64(channels[c])]
        waveform = waveforms[units[spike] % len(waveforms), jitters[spike], first:stop]
        rows_uv = traces_uv[first_row + first : first_row + stop]
        for column in range(0, traces_uv.shape[1], _PASS_CHANNELS):
            # At a sparse array, most contacts do not see a spike.
            if not scaled[:, column : column + _PASS_CHANNELS].any():
                continue
            for component in range(0, components, _PASS_COMPONENTS):
                _add_rows(rows_uv, waveform, scaled, component, column)  # type: ignore[call-arg]


@intrinsic
def _add_rows(
    _: Any, traces: Any, waveform: Any, footprint: Any, component: Any, column: Any
) -> Any:
    """Compute `traces[:, c] += waveform[:, k] @ footprint[k, c]` for 16 values of c and of k.

    It is vector code that keeps the footprint in registers. numba cannot know that the traces do
    not overlap it, and so would load it anew for each row, which takes a third longer.
    """
    kinds = traces, waveform, footprint

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        arrays = [context.make_array(kinds[i])(context, builder, arguments[i]) for i in range(3)]
        components = [
            builder.add(arguments[3], arguments[3].type(k)) for k in range(_PASS_COMPONENTS)
        ]

        def pointer(which: int, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[which], arrays[which], index)

        def lanes(which: int, row: Any) -> Any:
            return builder.bitcast(pointer(which, row, arguments[4]), _VECTOR.as_pointer())

        def in_all_lanes(value: Any) -> Any:
            vector = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(vector, vector, _FIRST_LANE)

        weights = [builder.load(lanes(2, k), align=4) for k in components]
        with cgutils.for_range(builder, builder.extract_value(arrays[0].shape, 0)) as row:
            products = [
                builder.fmul(in_all_lanes(builder.load(pointer(1, row.index, k))), weight)
                for k, weight in zip(components, weights, strict=True)
            ]
            total = builder.load(lanes(0, row.index), align=4)
            for first in range(0, _PASS_COMPONENTS, COMPONENTS_AT_ONCE):
                group = reduce(builder.fadd, products[first : first + COMPONENTS_AT_ONCE])
                total = builder.fadd(total, group)
            builder.store(total, lanes(0, row.index), align=4)

    if all(kind.layout == "C" and kind.dtype == types.float32 for kind in kinds):
        return types.void(*kinds, types.intp, types.intp), generate
    return None
