"""Random draws that depend on what they are for, never on what was drawn before."""

from __future__ import annotations

import zlib

import numpy as np


def keyed_rng(seed: int, purpose: str, *place: int) -> np.random.Generator:
    """The generator of one purpose at one place, such as a block of samples or a lattice node."""
    key = [zlib.crc32(purpose.encode()), *(int(index) % 2**32 for index in place)]
    seeds = np.random.SeedSequence(int(seed) % 2**128, spawn_key=key)
    return np.random.Generator(np.random.SFC64(seeds))


def blocks_covering(start: int, stop: int, block_length: int) -> list[tuple[int, slice, slice]]:
    """For each block that meets [start, stop): its index, the part of it, and where that goes."""
    parts = []
    for block in range(start // block_length, -(-stop // block_length)):
        origin = block * block_length
        first, last = max(start, origin), min(stop, origin + block_length)
        parts.append(
            (block, slice(first - origin, last - origin), slice(first - start, last - start))
        )
    return parts
