import pytest

from _neurafe.delimited import read_table

TIME = ["time_s", "sample"]


def read(folder, text, wanted):
    (folder / "table.csv").write_text(text)
    columns, rows, *_ = read_table(folder / "table.csv", wanted)
    return columns, list(rows)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_the_header_is_found_under_a_title(tmp_path, delimiter):
    text = 'unit sample list\nSample|"Unit"| Time_s\n\n7|"a\nb"|0.5\n||\n8|c|1\n'
    columns, rows = read(tmp_path, text.replace("|", delimiter), [["unit"], TIME])
    assert columns == {"unit": 1, "time_s": 2}
    assert rows == [(4, ["7", "ab", "0.5"]), (7, ["8", "c", "1"])]


def test_a_single_column_keeps_its_decimal_commas(tmp_path):
    assert read(tmp_path, "time_s\n3,5\n", [TIME]) == ({"time_s": 0}, [(2, ["3,5"])])


def test_refusals_name_the_cause(tmp_path):
    with pytest.raises(ValueError, match="names the columns unit, and time_s or sample"):
        read(tmp_path, "unit,time\n1,2\n", [["unit"], TIME])
    with pytest.raises(ValueError, match="Line 3 cannot be read"):
        read(tmp_path, 'sample\n1\n"2\n' + "3\n" * 200_000, [TIME])
