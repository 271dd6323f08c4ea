import re

import pytest

from _neurafe.text_table import is_number, parse_numbers, table_of_numbers, table_with_columns

TIME = ["time_s", "sample"]


def read(text, needed=(TIME,)):
    table, places = table_with_columns(text, needed)
    rows = zip(table.lines, *table.columns, strict=True)
    return places, [(line, cells) for line, *cells in rows]


@pytest.mark.parametrize("separator", ",;\t|")
def test_the_header_is_found_under_a_title(separator):
    text = 'unit sample list\nSample|"Unit"| Time_s\n\n7|"a\nb"|0.5\n||\n8|c|1\n'
    places, rows = read(text.replace("|", separator), [["unit"], TIME])
    assert places == {"unit": 1, "time_s": 2}
    assert rows == [(4, ["7", "ab", "0.5"]), (7, ["8", "c", "1"])]


@pytest.mark.parametrize("header", ["unit  time_s", "# unit time_s", "Unit Time (s)"])
def test_spaces_separate_columns(header):
    text = f'{header}\n "a b"   0.5\n# a remark\n c \t 1,5 \n'
    assert read(text) == ({"time_s": 1}, [(2, ["a b", "0.5"]), (4, ["c", "1,5"])])


def test_a_single_column_keeps_its_decimal_commas():
    assert read("time_s\n3,5\n") == ({"time_s": 0}, [(2, ["3,5"])])


def test_refusals_name_the_cause():
    with pytest.raises(ValueError, match="names the columns unit, and time_s or sample"):
        read("unit,time\n1,2\n", [["unit"], TIME])
    with pytest.raises(ValueError, match="Line 3 cannot be read"):
        read('sample\n1\n"2\n' + "3\n" * 200_000)


@pytest.mark.parametrize("later", ["", '"burst', '"a burst"'])
def test_a_quote_left_open_in_the_last_column_costs_no_row(later):
    _, rows = read(f'sample,remark\n1,"doublet\n2,\n3,{later}\n4,\n')
    assert [cells[0] for _, cells in rows] == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    "text",
    [
        'sample,remark\n1,"\n2,\n3,"\n',
        'sample,remark,unit\n1,"doublet,a\n2,,b\n',
        'sample\n"1\n2"\n',
    ],
)
def test_a_quote_that_may_hide_rows_or_cells_is_refused(text):
    with pytest.raises(ValueError, match="Line 2 cannot be read: a quote"):
        read(text)


def first_number(separator, cells, kind):
    table, _ = table_with_columns("\n".join([f"sample{separator}", *cells]), [TIME])
    mark = table.decimal_mark(table.columns, "sample", kind)
    return parse_numbers(table.columns[0], mark)[0], bool(table.notes)


@pytest.mark.parametrize(
    ("separator", "cells", "kind", "value", "has_note"),
    [
        (";", ["7,500", "0,25"], None, 7.5, False),
        (";", ["7,500", "0.25"], None, 7500, True),
        (";", ["7.500", "1.000.000"], None, 7500, True),
        ("\t", ["7.500"], None, 7.5, False),
        ("\t", ["7,500"], "counts", 7500, True),
        (";", ["7.500"], "counts", 7500, True),
        (";", ["7,500"], "fractions", 7.5, True),
    ],
)
def test_what_decides_an_ambiguous_number(separator, cells, kind, value, has_note):
    assert first_number(separator, cells, kind) == (value, has_note)


@pytest.mark.parametrize(("separator", "cell"), [("\t", "7,500"), (";", "7,500"), (";", "7.500")])
def test_an_ambiguous_number_that_nothing_decides_is_refused(separator, cell):
    with pytest.raises(ValueError, match=rf"Line 3: .*{re.escape(cell)}.* Write 7500 or 7\.5000"):
        first_number(separator, ["1", cell], None)


@pytest.mark.parametrize(
    ("text", "headings", "first_row"),
    [
        ("100 200,5\n", ["", ""], ["100", "200,5"]),
        ("32 channel probe\n0 5\n", ["", ""], ["0", "5"]),
        ("f [Hz] gain remark\n1 2 ok\n", ["f [Hz]", "gain", "remark"], ["1", "2", "ok"]),
        ("f,gain\n1,n/a\n2,3\n", ["f", "gain"], ["1", "n/a"]),
    ],
)
def test_a_table_starts_at_its_first_row_of_numbers(text, headings, first_row):
    table = table_of_numbers(text, is_number)
    assert (table.header.cells, [column[0] for column in table.columns]) == (headings, first_row)
