import itertools

import numpy as np
from hypothesis import strategies as st


def cuts(num_samples, num_channels):
    """Sample indices at which to cut a signal, and channels in any order."""
    return st.tuples(
        st.lists(st.integers(0, num_samples), min_size=2, max_size=5).map(sorted),
        st.lists(st.integers(0, num_channels - 1), min_size=1, unique=True).map(np.array),
    )


def assert_same_however_cut(signal, whole_uv, cut, segment=0):
    edges, channels = cut
    for start, stop in reversed(list(itertools.pairwise(edges))):
        piece_uv = signal.read_uv(segment, start, stop, channels)
        np.testing.assert_array_equal(piece_uv, whole_uv[start:stop, channels], strict=True)
