import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from _neurafe.text import read_text

TEXT = "# pitch in µm\nx,y\n0,25\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "file"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


def test_big_endian_mark(tmp_path):
    (tmp_path / "file").write_bytes(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"))
    assert read_text(tmp_path / "file") == TEXT


def test_refusals_name_the_cause(tmp_path):
    with pytest.raises(ValueError, match="does not exist"):
        read_text(tmp_path / "missing")
    with pytest.raises(ValueError, match="is not a file"):
        read_text(tmp_path)
    (tmp_path / "file").write_bytes(b"PK\x03\x04\x00\x00\x08\x81" * 10)
    with pytest.raises(ValueError, match="not a text file"):
        read_text(tmp_path / "file")
    with pytest.raises(ValueError, match="larger than the limit"):
        read_text(tmp_path / "file", max_bytes=79)


@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_a_refusal(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "bytes"
    path.write_bytes(content)
    try:
        text = read_text(path)
    except ValueError as error:
        assert "not a text file" in str(error)
    else:
        assert not set(text) & {"\r", "\0"}
