import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pipeline.experiment.yaml_reader import MAX_DEPTH, parse_number, parse_yaml

WORDS = st.text("abc XYZ_-:#'\"µ*&![]{},", max_size=8)
NUMBERS = st.integers(-(10**12), 10**12) | st.floats(allow_nan=False, allow_infinity=False)
DATA = st.recursive(
    st.none() | st.booleans() | NUMBERS | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=15,
)


def messages(text):
    return [mistake.describe("f") for mistake in parse_yaml(text).mistakes]


@given(DATA, st.sampled_from([True, False, None]))
def test_reads_back_what_pyyaml_writes(data, flow_style):
    document = parse_yaml(yaml.safe_dump(data, default_flow_style=flow_style, allow_unicode=True))
    assert (document.data, document.mistakes) == (data, [])


@given(DATA)
def test_reads_json(data):
    assert parse_yaml(json.dumps(data)).data == data


@given(st.text("ab1 \t\n:-[]{},&*!<?|>'\"#%\0", max_size=40))
def test_any_text_gives_data_or_a_mistake_with_its_line(text):
    document = parse_yaml(text)
    assert document.is_readable or document.mistakes
    assert all(mistake.line for mistake in document.mistakes)


@given(NUMBERS)
def test_numbers_agree_with_python(value):
    assert parse_number(repr(value)) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e3", 1000),
        ("32E3", 32000),
        ("10_000", 10000),
        ("-.5", -0.5),
        ("007", "007"),
        ("1:30", "1:30"),
        ("no", "no"),
        ("TRUE", True),
        ("2024-01-05", "2024-01-05"),
        ("'12'", "12"),
        ("my_module:MyFrontEnd", "my_module:MyFrontEnd"),
    ],
)
def test_values_mean_what_people_expect(text, value):
    assert parse_yaml(f"a: {{b: {text}}}").data == {"a": {"b": value}}


def test_keys_stay_text():
    assert list(parse_yaml("007: 1\nnull: 2\n1e3: 3").data) == ["007", "null", "1e3"]


def test_merges_follow_pyyaml():
    text = "a: &a {x: 1, y: 2}\nb: &b {x: 5, z: 6}\nc: {y: 3, <<: [*a, *b]}"
    assert parse_yaml(text).data == yaml.safe_load(text)


def test_the_hooks_into_pyyamls_composer_work():
    document = parse_yaml("a: &x 1\nb: &x {k: 2}\nc:\n  - 0\n  - *x\n")
    assert document.data == {"a": 1, "b": {"k": 2}, "c": [0, {"k": 2}]}
    assert document.line_of(("c", 1, "k")) == 5
    assert not parse_yaml("[" * 500_000).is_readable


def test_lines_of_keys():
    document = parse_yaml("# note\na:\n  b:\n    - 1\n    - 2\n")
    keys = [("a",), ("a", "b", 1), ("a", "b", "absent")]
    assert [document.line_of(key) for key in keys] == [2, 5, 3]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a: 1\nb: 2\na: 3", ["f:3: a: is given twice, first on line 1"]),
        ("a:\n\tb: 1\n\tc: 2", ["f:2: `b: 1` is indented with a tab", "f:3: `c: 2`"]),
        ("a: !!python/object/apply:os.getcwd []", ["f:1: a: tags such as"]),
        ("a: 1\npath: *.rhd", ["single quotes"]),
        ('path: "C:\\data"', ["backslashes in single quotes"]),
        ("a: 1\n---\nb: 2", ["f:3: a second document"]),
        ("a: &a [*a]", ["there is no &a above"]),
        ("a: [1, 2\nb: 3", ["from line 1"]),
    ],
)
def test_mistakes_name_the_line_and_the_fix(text, expected):
    found = messages(text)
    assert len(found) == len(expected)
    assert all(part in message for part, message in zip(expected, found, strict=True))


def test_expanding_aliases_are_refused():
    lines = ["a0: &a0 [x, x]"]
    lines += [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    assert "aliases expanded" in messages("\n".join(lines))[0]


def test_deep_nesting_is_refused_also_through_aliases():
    chain = ["a0: &a0 [x]", *(f"a{n}: &a{n} [*a{n - 1}]" for n in range(1, MAX_DEPTH + 1))]
    for text in ("[" * 200, "\n".join(chain)):
        assert f"more than {MAX_DEPTH} levels" in messages(text)[0]
