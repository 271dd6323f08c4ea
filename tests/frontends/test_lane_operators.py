"""Each operator and function of the vector type against NumPy, on every pair of edge values.

A case is an expression, which is both compiled and evaluated on arrays. One kernel holds all the
cases of a type, as compiling is what takes the time.
"""

import inspect
import operator
import re
from fractions import Fraction

import numba
import numpy as np
import pytest
from numba.core.imputils import builtin_registry

from frontends.kernels import lanes
from frontends.kernels.lanes import NUM_LANES

FLOATS = ["float32", "float64"]
INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NUMBERS = FLOATS + INTEGERS
COMPARISONS = ["lt", "le", "gt", "ge", "eq", "ne"]


def binary(names, operands=("a, b", "a, s", "s, a")):
    return [f"{name}({pair})" for name in names for pair in operands]


def with_in_place(*names):
    return [*names, *(f"i{name.rstrip('_')}" for name in names)]


# a, b, c are vectors and s, t scalars; n and k are counts that a shift allows; p, q are masks.
FOR_NUMBERS = [
    *binary([*with_in_place("add", "sub", "mul"), *COMPARISONS, "min", "max"]),
    *["neg(a)", "abs(a)", "clip(a, b, c)", "clip(a, s, t)", "clip(s, a, b)"],
    *binary(["where"], ["p, a, b", "p, a, s", "p, s, a"]),
]
FOR_FLOATS = [
    *binary(with_in_place("truediv")),
    *["sqrt(a)", "floor(a)", "rint(a)"],
    *binary(["fma"], ["a, b, c", "a, s, t", "s, a, c", "s, t, a"]),
    # A scalar takes the lanes' type, as a Python scalar does in NumPy.
    *["mul(a, 0.1)", "sub(3, a)", "add(a, True)"],
]
FOR_INTEGERS = [
    *binary(with_in_place("and_", "or_", "xor")),
    *binary(with_in_place("lshift", "rshift"), ["a, n", "a, k", "s, n"]),
    *["invert(a)", "mul(a, 3)", "sub(100, a)", "add(a, True)"],
]
FOR_MASKS = [
    *binary([*with_in_place("and_", "or_", "xor"), *COMPARISONS], ["p, q", "p, r", "r, p"]),
    *["invert(p)", "where(p, q, r)", "any_lane(p)", "any_lane(and_(p, r))"],
    "rarely(r)",
    *["where(p, 0.1, 2)", "cast(p, np.int32)", "cast(p, np.float32)"],
]
MEMORY_CASES = {"load", "store", "gather", "full", "cast", "view", "empty", "padded"}
TESTED_ELSEWHERE = {"bit_length", "group_iterator", "target"}  # in test_lanes.py


def cases(kind):
    if kind == "mask":
        return FOR_MASKS
    return FOR_NUMBERS + (FOR_FLOATS if kind in FLOATS else FOR_INTEGERS)


def edges(dtype):
    if dtype in FLOATS:
        info = np.finfo(dtype)
        sizes = [0, 0.1, 0.5, 1, 1.5, 2.5, 3, 1 + info.eps, 1 - info.epsneg, 0.5 - info.epsneg / 2]
        sizes += [0.5 / info.eps + 0.5, info.smallest_subnormal, info.tiny, info.max, np.inf]
        return np.array([*sizes, *(-float(size) for size in sizes), np.nan, 100.7], dtype)
    info = np.iinfo(dtype)
    chosen = [0, 1, 2, 3, 100, info.max, info.max - 1, info.max // 2, info.max // 2 + 1]
    chosen += [info.min, info.min + 1, -1, -2, -100] if info.min else []
    drawn = np.random.default_rng(0).integers(info.min, info.max, NUM_LANES, dtype)
    return np.concatenate([np.array(chosen, dtype), drawn])[:NUM_LANES]


def exact_fma(*operands):
    """NumPy has none: the float nearest to the exact result."""

    def one(left, right, addend):
        if not np.isfinite([left, right]).all() or left == 0 or right == 0:
            return left * right + addend
        if not np.isfinite(addend):
            return addend
        exact = Fraction(float(left)) * Fraction(float(right)) + Fraction(float(addend))
        info = np.finfo(left.dtype)
        size = abs(exact) or Fraction(1)
        exponent = size.numerator.bit_length() - size.denominator.bit_length()
        exponent -= size < Fraction(2) ** exponent
        last_place = max(exponent, info.minexp) - info.nmant
        digits = round(abs(exact) / Fraction(2) ** last_place)
        rounded = np.ldexp(left.dtype.type(digits), last_place)
        return -rounded if exact < 0 else rounded

    return np.array([one(*each) for each in zip(*np.broadcast_arrays(*operands), strict=True)])


def selecting(compare):
    """Unlike np.minimum, and like the CPU: the right operand wins a tie of zeros, or by NaN."""
    return lambda left, right: np.where(compare(left, right), left, right)


def numpy_where(mask, *choices):
    both_python = all(type(each) in (int, float) for each in choices)
    return np.where(mask, *(np.float32(choices) if both_python else choices))


OPERATORS = {name: each for name, each in vars(operator).items() if not name.startswith("_")}
IN_LANES = OPERATORS | vars(lanes) | {"abs": abs}
IN_NUMPY = OPERATORS | {
    "np": np,
    "min": np.minimum,
    "max": np.maximum,
    "clip": np.clip,
    "where": numpy_where,
    "any_lane": np.any,
    "rarely": bool,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "rint": np.rint,
    "fma": exact_fma,
    "cast": np.astype,
}
# Where the lanes knowingly differ from NumPy: for NaN, and in the sign of an extreme of two zeros.
AT_NAN_AND_ZERO = {
    "min": selecting(np.less),
    "max": selecting(np.greater),
    "clip": lambda a, low, high: selecting(np.less)(selecting(np.greater)(a, low), high),
    "ne": lambda left, right: (left < right) | (left > right),
}


def compiled(parameters, lines):
    scope = dict(IN_LANES)
    exec(f"def function({parameters}):\n" + "".join(f"    {line}\n" for line in lines), scope)
    return numba.njit(error_model="numpy")(scope["function"])


def operands(kind):
    """Every edge value meets every other, as a vector and as a scalar."""
    values = edges("float32" if kind == "mask" else kind)
    counts = (np.arange(NUM_LANES) * 3 % (8 * values.itemsize)).astype(values.dtype)
    counts[-1] = 8 * values.itemsize - 1
    for turn in range(NUM_LANES):
        b, c = np.roll(values, turn), np.roll(values, 5 * turn + 1)
        yield {
            **{"a": values, "b": b, "c": c, "n": np.roll(counts, turn)},
            **{"s": values[turn], "t": c[3], "k": counts[turn], "r": np.bool_(turn % 2)},
            **{"p": values < b, "q": values < c},
        }


def results(kind):
    """Turn × case × lane."""
    function = compiled(
        "vectors, s, t, k, r, out",
        [
            *(f"{name} = load(vectors, {row}, 0)" for row, name in enumerate("abcn")),
            "p, q = a < b, a < c",
            *(f"store(out, {row}, 0, {case})" for row, case in enumerate(cases(kind))),
        ],
    )
    out = np.zeros((NUM_LANES, len(cases(kind)), NUM_LANES), "float64" if kind == "mask" else kind)
    for given, rows in zip(operands(kind), out, strict=True):
        function(np.array([given[name] for name in "abcn"]), *(given[x] for x in "stkr"), rows)
    return out


def evaluated(case, given, functions):
    copies = {name: value.copy() for name, value in given.items()}  # some operators work in place
    with np.errstate(all="ignore"):
        return np.broadcast_to(eval(case, functions | copies), NUM_LANES)


def assert_same(actual, expected, case):
    expected = expected.astype(actual.dtype)
    np.testing.assert_array_equal(actual, expected, case)
    if actual.dtype.kind == "f":
        assert (np.signbit(actual) == np.signbit(expected))[actual == 0].all(), case


@pytest.mark.parametrize("kind", [*NUMBERS, "mask"])
def test_operators_and_functions(kind):
    for given, rows in zip(operands(kind), results(kind), strict=True):
        for case, actual in zip(cases(kind), rows, strict=True):
            expected = evaluated(case, given, IN_NUMPY)
            if kind in FLOATS and case.partition("(")[0] in AT_NAN_AND_ZERO:
                used = np.broadcast_arrays(*(given[x] for x in re.findall(r"\b\w\b", case)))
                usual = ~np.isnan(used).any(axis=0)
                np.testing.assert_array_equal(actual[usual], expected[usual], case)
                expected = evaluated(case, given, AT_NAN_AND_ZERO)
            assert_same(actual, expected, case)


@pytest.mark.parametrize("dtype", NUMBERS)
def test_cast_store_and_view(dtype):
    values = edges(dtype)
    outs = {to: np.zeros((4, NUM_LANES), to) for to in NUMBERS}
    alike = [to for to in NUMBERS if outs[to].itemsize == values.itemsize]
    function = compiled(
        f"rows, s, {', '.join(NUMBERS)}",
        [
            "a = load(rows, 0, 0)",
            *(f"store({to}, 0, 0, cast(a, np.{to}))" for to in NUMBERS),
            *(f"store({to}, 1, 0, a)" for to in NUMBERS),
            *(f"store({to}, 2, 0, cast(s, np.{to}))" for to in NUMBERS),
            *(f"store({to}, 3, 0, view(a, np.{to}))" for to in alike),
        ],
    )
    for turn, scalar in enumerate(values):
        function(values[np.newaxis], scalar, *outs.values())
        for to, out in outs.items():
            defined = np.ones(NUM_LANES, bool)
            if dtype in FLOATS and to in INTEGERS:  # beyond the range, NumPy defines nothing either
                whole = np.trunc(values.astype(float))
                defined = (whole >= np.iinfo(to).min) & (whole < np.iinfo(to).max + 1)
            with np.errstate(all="ignore"):
                expected = values.astype(to)
            assert_same(out[:2, defined], np.tile(expected[defined], (2, 1)), to)
            if defined[turn]:
                assert_same(out[2], np.full(NUM_LANES, expected[turn]), to)
            if to in alike:
                assert out[3].tobytes() == values.tobytes()


@pytest.mark.parametrize("dtype", NUMBERS)
def test_load_store_and_gather_reach_their_own_lanes_only(dtype):
    rng = np.random.default_rng(1)
    table = rng.permuted(np.tile(edges(dtype), (5, 3)), axis=1)
    picks = rng.integers(0, 5, (1, NUM_LANES), np.int32)
    out, expected = np.ones((2, *table.shape), dtype)
    compiled(
        "table, picks, out",
        [
            "store(out, 1, 7, load(table, 3, 41))",
            "store(out, 2, 64, gather(table, load(picks, 0, 0), 32))",
            "store(out, 4, 32, 9)",
            "store(out, 0, 5, full(5, 8, np.int8))",
        ],
    )(table, picks, out)
    expected[1, 7:39] = table[3, 41:73]
    expected[2, 64:] = table[picks[0], np.arange(32, 64)]
    expected[4, 32:64] = 9
    expected[0, 5:37] = 8
    assert_same(out, expected, dtype)


@pytest.mark.parametrize("dtype", ["float64", "int8"])
@pytest.mark.parametrize("width", [1, 32, 33])
def test_padded_and_empty(dtype, width):
    values = np.arange(3 * width).reshape(3, width).astype(dtype)
    rows, blank = lanes.padded(values, dtype), lanes.empty(3, width, dtype)
    expected = np.pad(values, ((0, 0), (0, -width % NUM_LANES)), "edge")
    np.testing.assert_array_equal(rows, expected, strict=True)
    assert (blank.shape, blank.dtype) == (values.shape, values.dtype)
    assert rows.ctypes.data % 64 == blank.ctypes.data % 64 == 0


def test_every_operator_and_function_has_a_case():
    operators = {
        function.__name__
        for _, function, signature in builtin_registry.functions
        if lanes.Lanes in signature
    }
    functions = {
        name
        for name, member in vars(lanes).items()
        if not name.startswith("_")
        and inspect.isfunction(function := inspect.unwrap(member))
        and function.__module__ == lanes.__name__
    }
    tested = {case.partition("(")[0] for kind in (*NUMBERS, "mask") for case in cases(kind)}
    assert operators | functions == tested | MEMORY_CASES | TESTED_ELSEWHERE
