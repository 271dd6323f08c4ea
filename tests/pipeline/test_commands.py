import shutil
from pathlib import Path

import pytest

from frontends.architectures.ideal import Ideal
from frontends.registry import builtin_models
from pipeline.cli import main
from pipeline.output.tables import read_table

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


def test_models_lists_them_all(capsys):
    assert main(["models"]) == 0
    listing = capsys.readouterr().out
    assert all(name in listing for name in builtin_models())


def test_models_shows_one_s_parameters(capsys):
    assert main(["models", "Delta_Delta_Sigma"]) == 0
    listing = capsys.readouterr().out
    assert "Elboushi" in listing
    assert "10240000" in listing.split("clock_hz")[1].splitlines()[0]


@pytest.mark.parametrize(
    ("command", "whole_word"),
    [("validate tabulated", "consistency"), ("models sar_ramp", "sampling_capacitance_ff")],
)
def test_an_ordinary_terminal_loses_no_text(command, whole_word, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(command.split()) == 0
    printed = capsys.readouterr().out
    assert whole_word in printed
    assert "…" not in printed


def test_validate_fails_when_a_model_is_wrong(tmp_path, monkeypatch):
    table = tmp_path / "figures.csv"
    assert main(["validate", "ideal", "--output", str(table)]) == 0
    assert list(read_table(table).verdict) == ["pass"]

    blocks = Ideal.blocks
    monkeypatch.setattr(
        Ideal, "blocks", lambda self, rate_hz: blocks(Ideal(bits=self.bits - 1), rate_hz)
    )
    assert main(["validate", "ideal"]) == 1


def test_characterize_takes_a_user_s_model_and_settings(tmp_path, monkeypatch, capsys):
    shutil.copy(EXAMPLES / "companding_sar.py", tmp_path / "my_chip.py")
    with (tmp_path / "my_chip.py").open("a") as file:  # A user's model needs no name.
        file.write("del CompandingSar.name\nCompandingSar.doubts = lambda self: ['is odd.']\n")
    monkeypatch.chdir(tmp_path)
    assert main(["characterize", "my_chip:CompandingSar", "--set", "bits=10"]) == 0
    assert "Warning: CompandingSar: is odd." in capsys.readouterr().out
    folder = tmp_path / "datasheets" / "compandingsar"
    figures = read_table(folder / "datasheet.csv").set_index("figure").value
    assert figures["Word length"] == 10
    assert figures["Dynamic range"] > figures["Peak SNDR"] + 15  # what companding is for
    assert "Output spectrum" in (folder / "datasheet.html").read_text("utf-8")


def test_characterize_leaves_a_foreign_folder_alone(tmp_path, capsys):
    (tmp_path / "response.csv").write_text("mine")
    assert main(["characterize", "ideal", "--output", str(tmp_path)]) == 2
    assert "new or empty folder" in capsys.readouterr().err
    assert (tmp_path / "response.csv").read_text() == "mine"
