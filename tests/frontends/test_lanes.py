"""Kernels rest on numba's and llvmlite's private parts. These tests fail when those change."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import binding

from frontends.kernels import lanes
from frontends.kernels.groups import groups, register_floats
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import (
    NUM_LANES,
    any_lane,
    bit_length,
    cast,
    clip,
    full,
    gather,
    load,
    padded,
    store,
    target,
    where,
)

X86, ARM = "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"
CALLER = """
from callee import constant
from frontends.kernels.jit import kernel

@kernel
def caller():
    return constant()

print(caller())
"""
CALLEE = """
from frontends.kernels.jit import kernel

@kernel
def constant():
    return {}
"""


@kernel
def arithmetic(left, right, result):
    for row in range(len(left)):
        for lane in range(0, left.shape[1], NUM_LANES):
            a, b = load(left, row, lane), load(right, row, lane)
            mixed = where((a < b) & ~(a == 0), a * 0.1 + b, abs(a) / max(b, 0.5))
            store(result, row, lane, clip(mixed - 1, -2, -b))


def test_lanes_round_as_numpy_s_float32_does():
    a, b = (padded(rows) for rows in np.random.default_rng(0).normal(size=(2, 50, 37)))
    result = np.empty_like(a)
    arithmetic(a, b, result)
    mixed = np.where(a < b, a * np.float32(0.1) + b, np.abs(a) / np.maximum(b, np.float32(0.5)))
    np.testing.assert_array_equal(result, np.minimum(np.maximum(mixed - 1, -2), -b))


def test_a_cached_kernel_notices_a_change_in_what_it_calls(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in ("1", "22"):
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        printed = subprocess.check_output([sys.executable, tmp_path / "caller.py"], env=environment)
        assert printed.split() == [value.encode()]


def test_a_kernel_runs_without_a_folder_for_its_cache(monkeypatch):
    def double(value):
        return 2 * value

    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    compiled = kernel(double)
    assert (compiled(3), compiled.stats.cache_path) == (6, None)


def test_only_one_file_uses_the_private_parts():
    private = re.compile(r"numba\.(core|cpython|np)\b|llvmlite(\.| import )ir\b|enable_caching")
    files = Path(lanes.__file__).parents[1].rglob("*.py")
    assert [file.name for file in files if private.search(file.read_text("utf-8"))] == ["lanes.py"]


def test_the_target_is_the_one_that_numba_compiles_for():
    triple, processor, features = target()
    assert triple == binding.get_process_triple()
    assert processor == (numba.config.CPU_NAME or binding.get_host_cpu_name())
    assert all(feature[0] in "+-" for feature in filter(None, features.split(",")))


def test_bit_length_is_python_s():
    compiled = numba.njit(lambda value: bit_length(value))
    for value in (0, 1, 2, 3, 255, 256, 2**31 - 1, 2**62):
        assert compiled(value) == value.bit_length()
    assert compiled(np.int32(5)) == 3


@pytest.mark.parametrize(
    ("machine", "floats"),
    [
        ((X86, "generic", ""), 16 * 4),
        ((X86, "haswell", ""), 16 * 8),
        ((X86, "generic", "+avx2"), 16 * 8),
        ((X86, "znver4", ""), 32 * 16),
        ((X86, "znver4", "-avx512f"), 16 * 8),
        ((X86, "skylake-avx512", ""), 32 * 16),
        ((ARM, "apple-m1", ""), 32 * 4),
    ],
)
def test_the_registers_follow_from_name_and_features(machine, floats):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    assert register_floats(*machine) == floats


@pytest.mark.parametrize(("fitting", "count"), [(64, 32), (16, 16), (12, 8), (2, 8)])
def test_groups_cover_every_lane_once(fitting, count):
    floats_per_lane = register_floats(*target()) // fitting

    @numba.njit
    def run(table, picks, out):
        for lane in groups(table.shape[1], floats_per_lane):
            rows = load(picks, 0, lane)
            value = where(rows > 0, gather(table, rows, lane), full(lane, -1, np.float32))
            store(out, 0, lane, load(out, 0, lane) + cast(value, np.float64))
            store(out, 1, lane, any_lane(rows == 2))

    table, out = np.arange(3 * 64, dtype="f").reshape(3, 64), np.zeros((2, 64))
    picks = np.arange(64, dtype=np.int32)[np.newaxis] % 2
    picks[0, 40] = 2
    run(table, picks, out)
    np.testing.assert_array_equal(out[0], np.where(picks[0], table[picks[0], np.arange(64)], -1))
    np.testing.assert_array_equal(out[1], np.arange(64) // count == 40 // count)


def test_a_group_cannot_be_stored_over_its_neighbours():
    @numba.njit
    def run(rows):
        for lane in groups(rows.shape[1], 1000):
            store(rows, 0, lane, load(rows, 1, 0))

    with pytest.raises(numba.TypingError, match=r"Group\(8\), Lanes\(float64, 32\)"):
        run(np.zeros((2, 32)))
