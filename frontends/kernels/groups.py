"""The number of lanes that a kernel takes at once: as many as fit the vector registers.

The number depends only on the processor that numba compiles for. That processor is part of numba's
cache key, so code of one width is never loaded for another.
"""

from __future__ import annotations

from functools import cache

from llvmlite import binding

from frontends.kernels.lanes import NUM_LANES, group_iterator, target

_MIN_LANES = 8
_WIDE_SUM = """
define void @sum(ptr %at) {
  %value = load <16 x float>, ptr %at
  %twice = fadd <16 x float> %value, %value
  store <16 x float> %twice, ptr %at
  ret void
}"""
# The number of float32 that all vector registers hold together, by their name in assembly
_REGISTER_FILES = {"zmm": 32 * 16, "ymm": 16 * 8, "xmm": 16 * 4, ".4s": 32 * 4}


@cache
def register_floats(triple: str, processor: str, features: str) -> int:
    """Return how many float32 the vector registers of a processor hold.

    The answer is read from code that LLVM emits, as a processor's name implies unlisted features.
    """
    machine = binding.Target.from_triple(triple).create_target_machine(processor, features)
    assembly = machine.emit_assembly(binding.parse_assembly(_WIDE_SUM))
    known = (floats for name, floats in _REGISTER_FILES.items() if name in assembly)
    return next(known, min(_REGISTER_FILES.values()))


def num_lanes(floats_per_lane: int) -> int:
    """Return how many lanes, from 8 to 32, fit the registers if each needs so many float32."""
    count = NUM_LANES
    while count > _MIN_LANES and count * floats_per_lane > register_floats(*target()):
        count //= 2
    return count


groups = group_iterator(num_lanes)
"""`groups(width, floats_per_lane)` is `range(0, width, NUM_LANES)` in steps that suit the target.

`floats_per_lane` is a constant: how many float32 of each lane should stay in registers. Find it
by timing, as wider groups also hide more of each instruction's latency.
"""
