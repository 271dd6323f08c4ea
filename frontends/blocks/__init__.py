"""Circuit blocks that the architectures share. Those named here are kept for users' own models."""

from frontends.blocks.amplifier import Amplifier
from frontends.blocks.distortion import Distortion
from frontends.blocks.filters import FirstOrder
from frontends.blocks.input_stage import InputStage
from frontends.blocks.noise import Noise
from frontends.blocks.quantizer import Quantizer
from frontends.blocks.resampler import decimate, interpolate
from frontends.blocks.sampler import Sample, analog_rate_hz
from frontends.blocks.sar import Sar

__all__ = [
    "Amplifier",
    "Distortion",
    "FirstOrder",
    "InputStage",
    "Noise",
    "Quantizer",
    "Sample",
    "Sar",
    "analog_rate_hz",
    "decimate",
    "interpolate",
]
