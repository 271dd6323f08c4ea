"""Puts whole arrays into a store, which a run only ever streams into."""

import numpy as np


def write_whole(writer, segment, traces, side_outputs=None, common_mode_uv=None):
    for row in range(0, len(traces), writer.write_samples):
        rows = slice(row, row + writer.write_samples)
        for column in range(0, traces.shape[1], writer.block_channels):
            part = np.s_[rows, column : column + writer.block_channels]
            sides = {name: values[part] for name, values in (side_outputs or {}).items()}
            with writer.unit(segment, row, column) as unit:
                unit.append(traces[part], sides)
        if common_mode_uv is not None:
            with writer.common_mode_unit(segment, row) as unit:
                unit.append(common_mode_uv[rows])
