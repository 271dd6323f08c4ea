"""Random draws here depend on their purpose and position, never on what was drawn before."""

from __future__ import annotations

import zlib

import numpy as np


def keyed_rng(seed: int, purpose: str, *place: int) -> np.random.Generator:
    """Return the generator for one purpose at one place, such as a chunk or a lattice node."""
    key = [zlib.crc32(purpose.encode()), *(int(index) % 2**32 for index in place)]
    seeds = np.random.SeedSequence(int(seed) % 2**128, spawn_key=key)
    return np.random.Generator(np.random.SFC64(seeds))


def chunks_covering(start: int, stop: int, block_length: int) -> list[tuple[int, slice, slice]]:
    """Cut [start, stop) along a fixed grid of chunks, each `block_length` samples long.

    Return each chunk's number, the slice of the chunk that is needed, and that slice's position
    counted from `start`.
    """
    chunks = []
    for chunk in range(start // block_length, -(-stop // block_length)):
        origin = chunk * block_length
        first, last = max(start, origin), min(stop, origin + block_length)
        chunks.append(
            (chunk, slice(first - origin, last - origin), slice(first - start, last - start))
        )
    return chunks
