"""A successive-approximation converter, decided bit by bit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from frontends.circuit import Block, Piece
from frontends.lanes import NUM_LANES, cast, fma, kernel, load, store, where
from frontends.random import gaussian_pair, mismatch, noise_keys
from frontends.signals import State


@dataclass(frozen=True)
class Sar(Block):
    """Binary-weighted capacitors and one comparator. Without errors it rounds to nearest."""

    bits: int
    lsb_uv: float
    unit_mismatch: float = 0.0
    """Relative standard deviation of the unit capacitor; that of 2^k units is √(2^k) units."""
    comparator_noise_lsb: float = 0.0

    def start(self, piece: Piece) -> State:
        units = 2.0 ** np.arange(self.bits)[::-1, np.newaxis]
        errors = mismatch(piece.wiring, "sar capacitors", self.bits, per_converter=True)
        sizes = units + self.unit_mismatch * np.sqrt(units) * errors
        weights_lsb = sizes * (2**self.bits / (sizes.sum(axis=0) + 1))
        return {
            "weights_lsb": weights_lsb.astype(np.float32),
            "keys": noise_keys(piece.wiring, "sar comparator"),
        }

    def step(self, state: State, piece: Piece) -> Piece:
        codes, clipped = piece.blank(np.int32), piece.blank(np.uint8)
        _search(
            piece.values,
            piece.first,
            1 / self.lsb_uv,
            state["weights_lsb"],
            self.comparator_noise_lsb,
            state["keys"],
            codes,
            clipped,
        )
        return piece.then(codes, clipped=clipped)


@kernel
def _search(
    values: Any,
    first: int,
    codes_per_uv: float,
    weights_lsb: Any,
    noise_lsb: float,
    keys: Any,
    codes: Any,
    clipped: Any,
) -> None:
    bits = len(weights_lsb)
    middle = 1 << (bits - 1)
    for row in range(len(values)):
        for lane in range(0, values.shape[1], NUM_LANES):
            first_key, second_key = load(keys, 0, lane), load(keys, 1, lane)
            residue = fma(load(values, row, lane), codes_per_uv, middle + 0.5)
            store(clipped, row, lane, (residue < 0.0) | (residue >= 2.0 * middle))
            code = cast(0, np.int32)
            noise = spare = cast(0.0, np.float32)
            for bit in range(bits):
                if bit % 2:
                    noise = spare
                elif noise_lsb > 0:
                    noise, spare = gaussian_pair(first_key, second_key, (first + row) * bits + bit)
                trial = residue - load(weights_lsb, bit, lane)
                keep = fma(noise, noise_lsb, trial) >= 0.0
                residue = where(keep, trial, residue)
                code = (code << 1) | cast(keep, np.int32)
            store(codes, row, lane, code - middle)
