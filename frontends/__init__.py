"""Clock-by-clock models of neural recording front ends, which take and return arrays."""

from frontends.circuit import Block, Piece
from frontends.evidence import Origin, Validity
from frontends.model import Cost, FrontEnd
from frontends.registry import find_model, model_names
from frontends.signals import Output, OutputFormat, State, Wiring
from frontends.specification import Bitstream, Specification

__all__ = [
    "Bitstream",
    "Block",
    "Cost",
    "FrontEnd",
    "Origin",
    "Output",
    "OutputFormat",
    "Piece",
    "Specification",
    "State",
    "Validity",
    "Wiring",
    "find_model",
    "model_names",
]
