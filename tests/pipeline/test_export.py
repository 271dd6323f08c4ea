import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline.cli import main

RATE_HZ = 32_000
EXPERIMENT = """
recordings:
  tones: {source: file, path: tones.npy, sampling_rate_hz: 32000, gain_to_uv: 1}
conditions:
  clean: {}
  mains: {mains: {}, electrode_offset: {max_mv: 1}, electrode: {}}
frontends:
  fine: {model: ideal, bits: 18}
  shaped: {model: delta_delta_sigma}
analyses: {}
compute: {workers: 1}
"""


def tone_uv(times_s):
    return 1000 * np.sin(2 * np.pi * 7000 * times_s) + 300 * np.sin(2 * np.pi * 100 * times_s)


@pytest.fixture
def export(tmp_path):
    trace_uv = tone_uv(np.arange(RATE_HZ // 10) / RATE_HZ)
    np.save(tmp_path / "tones.npy", np.outer(trace_uv, [0, 0.5, 1]))
    (tmp_path / "e.yaml").write_text(EXPERIMENT)

    def run(flags, exit_code=0):
        fixed = [str(tmp_path / "e.yaml"), "--output", str(tmp_path / "out"), "--channel", "2"]
        assert main(["export", *fixed, *flags.split()]) == exit_code
        return tmp_path / "out"

    return run


def test_straight_lines_follow_the_signal_between_its_samples(export):
    folder = export("--condition clean --frontend fine --start-s 0.025")
    times_s, volts = np.loadtxt(folder / "differential.pwl", unpack=True)
    assert (times_s[0], times_s[-1]) == (0, 0.02)
    anywhere_s = np.linspace(0.002, 0.02, 7777)
    drawn_uv = 1e6 * np.interp(anywhere_s, times_s, volts)
    # A chord of 1/16 sample misses a 7 kHz sine by 0.09%; one of a whole sample, by 23%.
    np.testing.assert_allclose(drawn_uv, tone_uv(anywhere_s + 0.025), atol=1.5)
    codes = pd.read_csv(folder / "codes.csv")
    np.testing.assert_allclose(codes.input_referred_uv, tone_uv(codes.time_s + 0.025), atol=0.02)
    assert {"common_mode.pwl", "bitstream.txt"}.isdisjoint(file.name for file in folder.iterdir())


def test_the_bitstream_counts_up_to_the_signal(export):
    folder = export("--condition clean --frontend shaped --ideal-circuit")
    clock_hz = json.loads((folder / "export.json").read_text())["bitstream"]["clock_hz"]
    decisions = np.loadtxt(folder / "bitstream.txt")
    assert (clock_hz, len(decisions), set(decisions)) == (10.24e6, 204_800, {-1, 1})
    # The decisions are the signal's derivative, as the loop follows it: some 10 µs late.
    times_s = np.arange(len(decisions)) / clock_hz
    slow, fast = (
        2j * np.mean(np.cumsum(decisions) * np.exp(-2j * np.pi * frequency_hz * times_s))
        for frequency_hz in (100, 7000)
    )
    assert abs(np.angle(slow, deg=True)) < 1
    assert 0 < -np.angle(fast) / (2 * np.pi * 7000) < 12e-6
    assert abs(fast / slow) == pytest.approx(1000 / 300, rel=0.1)


def test_codes_from_the_start_are_those_that_a_run_stores(export, tmp_path):
    codes = pd.read_csv(export("--condition mains --frontend shaped") / "codes.csv").code
    assert main(["run", str(tmp_path / "e.yaml"), "--output", str(tmp_path / "results")]) == 0
    cases = pd.read_csv(tmp_path / "results/tables/cases.csv").set_index(["condition", "frontend"])
    store = xr.open_zarr(tmp_path / "results" / cases.store["mains", "shaped"])
    assert len(codes) == round(0.02 * store.sampling_frequency)
    np.testing.assert_array_equal(codes, store.traces_seg0[: len(codes), 2])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("condition", ["clean", "mains"])
def test_ngspice_sees_the_voltages_that_the_codes_stand_for(export, condition):
    folder = export(f"--condition {condition} --frontend fine --start-s 0.03 --duration-s 0.005")
    (folder / "bench.cir").write_text(
        "bench\n.include electrode.sp\nX1 p n electrode\nCp p 0 1f\nCn n 0 1f\n"
        ".control\nset numdgt=12\ntran 0.5u 5m\nwrdata out.txt v(p,n) v(n)\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, check=True, capture_output=True)
    times_s, differential, _, common_mode = np.loadtxt(folder / "out.txt", unpack=True)
    codes = pd.read_csv(folder / "codes.csv")
    simulated_uv = 1e6 * np.interp(codes.time_s, times_s, differential)
    np.testing.assert_allclose(simulated_uv, codes.input_referred_uv, atol=0.1)
    if condition == "mains":
        expected = np.interp(times_s, *np.loadtxt(folder / "common_mode.pwl", unpack=True))
        assert np.ptp(expected) > 1e-4
        np.testing.assert_allclose(common_mode, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--frontend fine", "--condition is needed. Give one of clean, mains"),
        ("--condition clean --frontend shapd", "Did you mean shaped?"),
        ("--condition clean --frontend fine --channel 3", "from 0 to 2"),
        ("--condition clean --frontend fine --start-s 0.09", "within the segment's 0.1 s"),
        ("--condition clean --frontend fine --start-s nan", "within the segment's 0.1 s"),
        ("--condition clean --frontend fine --duration-s 60", "at most 2"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(export, capsys, flags, message):
    assert not export(flags, exit_code=2).exists()
    assert message in capsys.readouterr().err


def test_only_an_earlier_export_is_replaced(export):
    export("--condition mains --frontend shaped --duration-s 0.001")
    folder = export("--condition clean --frontend fine")
    assert not (folder / "bitstream.txt").exists()
    (folder / "export.json").unlink()
    (folder / "codes.csv").write_text("mine")
    export("--condition clean --frontend fine", exit_code=2)
    assert (folder / "codes.csv").read_text() == "mine"
