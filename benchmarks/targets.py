"""Names the kinds of processor that numba can be made to compile for on this machine."""

from __future__ import annotations

import platform
from contextlib import suppress
from pathlib import Path

from frontends.kernels.groups import register_floats, target

GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
AVX2_LIBRARIES = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
}
"""These variables hold NumPy and OpenBLAS to AVX2 too."""


def runs_avx2() -> bool:
    return {"+avx2", "+fma", "+bmi2"} <= set(target()[2].split(","))


def describe_processor() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        name = next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
    triple, processor, features = target()
    floats = register_floats(triple, processor, features)
    return f"{name}; numba compiles for {processor} ({triple}), with {floats} float32 in registers"
