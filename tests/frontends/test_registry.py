import subprocess
import sys

import pytest

from frontends import find_model, model_names

PLUG_IN = """
from frontends import find_model

class Coarse(find_model("ideal")):
    bits: int = 4
"""


def test_an_installed_package_adds_a_model_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_chips.py").write_text(PLUG_IN)
    info = tmp_path / "lab_chips-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-chips\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[neurafe.frontends]\nCoarse_ADC = lab_chips:Coarse\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "Coarse_ADC" in model_names()
    assert find_model("coarse_adc")().digitize([1e9], 1e3).codes.item() == 7


def test_finding_one_model_leaves_the_others_unloaded():
    code = "import sys, frontends; frontends.find_model('lna_sar'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "frontends.architectures.lna_sar" in loaded
    assert "frontends.architectures.agc_sar" not in loaded


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("lna_sr", "Did you mean lna_sar"),
        ("no_such_module:Chip", "beside the experiment file"),
        ("math:pi", "not a front end"),
    ],
)
def test_a_wrong_name_is_explained(name, complaint):
    with pytest.raises(ValueError, match=complaint):
        find_model(name)
