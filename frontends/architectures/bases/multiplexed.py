"""What the front ends share in which channels take turns at a converter."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontends.architectures.bases.ac_coupled import AcCoupled
from frontends.blocks.analog.crosstalk import Crosstalk
from frontends.blocks.converters.sampler import Multiplexer
from frontends.circuit import Block
from frontends.evidence import assumed


class Multiplexed(AcCoupled):
    """The multiplexer's flaws. No source gives them, so by default there are none."""

    default_origins = {"settling_ns": assumed(0, 250), "crosstalk_db": assumed(None, -50)}

    settling_ns: float = Field(0.0, ge=0, le=1e6)
    """Time constant of the multiplexer, which has half a slot to leave the channel before."""
    crosstalk_db: float | None = Field(None, ge=-200, le=-10)
    """What a channel gets from each of those in the slots on either side; null is nothing."""

    @property
    def _channels_mix(self) -> bool:
        return not self.ideal_circuit and (self.settling_ns > 0 or self.crosstalk_db is not None)

    @property
    @abstractmethod
    def _multiplexer(self) -> Multiplexer: ...

    def sampling_skew(self, channels: NDArray[np.intp]) -> NDArray[np.float64]:
        return self._multiplexer.skew(channels)

    def crosstalk(self) -> list[Block]:
        coupling = 0.0 if self.crosstalk_db is None else 10 ** (self.crosstalk_db / 20)
        block = Crosstalk(self._multiplexer, self.settling_ns / 1e9, coupling)
        return [block] if self._channels_mix else []
