import pytest

from _neurafe.atomic import creating_folder, replacing


def test_the_first_folder_to_be_created_stays(tmp_path):
    path = tmp_path / "cache" / "entry"
    with creating_folder(path) as slow:
        (slow / "writer").write_text("slow")
        with creating_folder(path) as quick:
            (quick / "writer").write_text("quick")
    assert (path / "writer").read_text() == "quick"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("writing", [creating_folder, replacing])
def test_a_writer_that_fails_leaves_nothing(tmp_path, writing):
    def fail():
        with writing(tmp_path / "entry") as draft:
            draft.mkdir(exist_ok=True)
            raise OSError("full")

    with pytest.raises(OSError, match="full"):
        fail()
    assert not any(tmp_path.iterdir())
