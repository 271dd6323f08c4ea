"""The report of a real run, and of that run's tables thinned out or multiplied."""

import html
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import pipeline
from analysis.excerpts import Excerpts
from analysis.subject import Subject
from docs.tools.browser import find_browser, open_in_browser
from pipeline.cli import main
from pipeline.output.tables import read_table, write_table
from pipeline.runner import rebuild_report
from recordings.array_signal import ArraySignal
from recordings.signal import Events
from tests.pipeline.report.reading import words

NARROW, WIDE = "<b>x</b>", "=1+1"
FIGURES = {
    "neuron_yield": {"neurons_by_pitch"},
    "detection": {"detection_accuracy", "accuracy_against_snr", "recall_after_pulse"},
    "reconstruction": {"error_spectra"},
    "correlation": {"correlation_matrices", "correlation_distance"},
    "redundancy": {"bits_gained", "cluster_differences", "bits_by_method"},
}
OF_THE_RANKING = {"answer", "pareto_front", "sweep_1"}
ALWAYS = {"recovered_traces", "probes", "condition_traces"}

# Run in the page: what has not loaded, sticks out, became markup, or lies on other text.
INSPECTION = """<script>onload = () => {
  const faults = [];
  for (const table of document.querySelectorAll("section:nth-of-type(2) > .scroll"))
    if (table.scrollWidth > table.clientWidth) faults.push("the ranking is too wide");
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is too wide");
  if (document.querySelector("b")) faults.push("a name became markup");
  for (const image of [...document.images]) {
    if (!image.naturalWidth) faults.push(`${image.alt} did not load`);
    const holder = document.body.appendChild(document.createElement("div"));
    holder.innerHTML = new TextDecoder().decode(
      Uint8Array.from(atob(image.src.split(",")[1]), letter => letter.charCodeAt(0)));
    const frame = holder.querySelector("svg").getBoundingClientRect();
    const texts = [...holder.querySelectorAll("text")].map(
      text => [text.textContent, text.getBoundingClientRect()]);
    texts.forEach(([word, a], index) => {
      if (a.left < frame.left - 2 || a.right > frame.right + 2 || a.top < frame.top - 2)
        faults.push(`${image.alt}: ${word} is cut off`);
      for (const [other, b] of texts.slice(0, index))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 4)
          faults.push(`${image.alt}: ${word} lies on ${other}`);
    });
  }
  document.body.textContent = JSON.stringify(faults);
}</script>"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "broken.rhd").write_bytes(b"\x02\x27\x91\xc6 cut short")
    cortex = {"probe": {"rows": 4, "columns": 2}, "pitch_um": [15, 40], "duration_s": 2, "units": 5}
    experiment = {
        "recordings": {
            "cortex": {"source": "mearec", **cortex},
            "rat": {"source": "file", "path": folder / "broken.rhd"},
        },
        "conditions": {"clean": {}, "pulses": {"stimulation": {"pause_s": 0}}},
        "frontends": {
            NARROW: {"model": "ideal", "input_range_mvpp": 2},
            WIDE: {"model": "ideal", "input_range_mvpp": 200, "sweep": {"bits": [10, 16]}},
        },
        "analyses": list(FIGURES),
        "requirements": {"max_clipped_percent": 0},
    }
    with pytest.warns(UserWarning, match="failed"):
        return pipeline.run(experiment, folder / "results", workers=1, quiet=True).folder


@pytest.fixture
def copied(finished, tmp_path):
    """Only the tables and the manifest, in another place."""
    shutil.copytree(finished / "tables", tmp_path / "tables")
    shutil.copy(finished / "manifest.json", tmp_path)
    return tmp_path


def figure_names(folder):
    return {path.stem for path in (folder / "figures").glob("*.svg")}


def faults_in_browser(report):
    if find_browser() is None:
        pytest.skip("Chromium is not installed")
    page = re.sub(r"<meta http-equiv[^>]*>", "", report.read_text(encoding="utf-8"))
    inspected = report.parent / "inspected.html"
    inspected.write_text(page + INSPECTION, encoding="utf-8")
    dom = open_in_browser(inspected, "window-size=1200,900", "dump-dom")
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def test_the_page_tells_what_happened(finished):
    text = words(finished)
    assert f"In the condition pulses, {NARROW} (ideal) saturates" in text
    assert "spike band rises as the pitch shrinks" in text
    assert "of 18 cases, 6 failed" in text and "broken.rhd cannot be read" in text
    assert figure_names(finished) == ALWAYS.union(*FIGURES.values(), OF_THE_RANKING)
    ranking = pipeline.load_results(finished)["ranking"]
    assert ranking["frontend"].tolist() == [f"{WIDE}_bits=16", f"{WIDE}_bits=10", NARROW]
    assert "'=1+1_bits=16" in (finished / "tables" / "ranking.csv").read_text()


def test_rebuilt_from_tables_alone_it_is_the_same_and_needs_no_network(finished, copied):
    assert rebuild_report(copied) == []
    page = (copied / "report.html").read_text(encoding="utf-8")
    assert page == (finished / "report.html").read_text(encoding="utf-8")
    links = re.findall(r'(?:src|href)="([^"]{0,20})', page)
    assert links and all(link.startswith(("data:", "#", "figures/")) for link in links)
    assert faults_in_browser(copied / "report.html") == []


@pytest.mark.parametrize("kept", FIGURES)
def test_one_analysis_alone_replaces_the_old_figures(finished, copied, kept):
    shutil.copy(finished / "report.html", copied)
    shutil.copytree(finished / "figures", copied / "figures")
    (copied / "figures" / "mine.svg").touch()
    for name in (*FIGURES.keys() - {kept}, "excerpts", "contacts"):
        for path in (copied / "tables").glob(f"{name}*.csv"):
            path.unlink()
    assert rebuild_report(copied) == []
    assert figure_names(copied) - OF_THE_RANKING == {"mine", *FIGURES[kept]}


def test_a_sweep_over_words_with_a_figure_missing(copied):
    sweeps = read_table(copied / "tables" / "sweeps.csv").assign(value=["coarse", None])
    for path in (copied / "tables").glob("*.csv"):
        if path.stem not in ("cases", "reconstruction_overload", "detection_summary"):
            path.unlink()
    write_table(sweeps, copied / "tables" / "sweeps.csv")
    summary = read_table(copied / "tables" / "detection_summary.csv")
    write_table(summary.query("condition == 'clean'"), copied / "tables" / "detection_summary.csv")
    assert rebuild_report(copied) == []
    assert ">coarse</text>" in (copied / "figures" / "sweep_1.svg").read_text(encoding="utf-8")


def test_a_figure_that_cannot_be_drawn_costs_only_itself(finished, copied, capsys):
    excerpts = copied / "tables" / "excerpts.csv"
    write_table(read_table(excerpts).drop(columns="time_ms"), excerpts)
    assert main(["report", str(copied)]) == 0
    lost = figure_names(finished) - figure_names(copied)
    assert lost and lost <= {"condition_traces", "recovered_traces"}
    assert "_traces could not be made" in capsys.readouterr().err
    assert "_traces could not be made" in words(copied)


def test_a_run_in_which_everything_failed(copied):
    cases = read_table(copied / "tables" / "cases.csv")
    shutil.rmtree(copied / "tables")
    write_table(cases[cases["status"] == "failed"], copied / "tables" / "cases.csv")
    assert rebuild_report(copied) == []
    assert "of 6 cases, 6 failed" in words(copied)


def test_a_hundred_cases_stay_small_and_legible(copied):
    def copies(name):
        return [f"{name}_input_range_mvpp={1000 + copy},rate_hz=30000" for copy in range(9)]

    for path in (copied / "tables").glob("*.csv"):
        table = read_table(path)
        column = "name" if path.stem == "sweeps" else "frontend"
        if column in table:
            names = table[column].map(lambda name: [name] if name == "reference" else copies(name))
            write_table(table.assign(**{column: names}).explode(column), path)
    assert (read_table(copied / "tables" / "cases.csv")["status"] == "done").sum() == 108
    assert rebuild_report(copied) == []
    report = copied / "report.html"
    assert report.stat().st_size < 15e6
    assert faults_in_browser(report) == []


def test_excerpts_show_the_largest_spike_at_any_output_rate():
    def signal(rate_hz):
        times_s = np.arange(rate_hz) / rate_hz
        spike = -np.exp(-(((times_s - 0.7) / 2e-4) ** 2))
        return ArraySignal(np.outer(spike, [20, 100, 50]).astype(np.float32), rate_hz)

    source = signal(32_000)
    troughs = []
    for output in (source, signal(20_000)):
        rows = Excerpts().measure(Subject(output, source, source))["excerpts"]
        troughs.append(rows.loc[rows["output_uv"].idxmin()])
    for trough in troughs:
        assert (trough["channel"], trough["trigger"]) == (1, "spike")
        assert trough["output_uv"] == pytest.approx(-100)
    assert troughs[0]["time_ms"] == pytest.approx(troughs[1]["time_ms"], abs=1e-3)


@pytest.mark.parametrize(("rate_hz", "length"), [(500, 2000), (30_000, 3), (1e6, 100_000)])
def test_excerpts_of_odd_signals_stay_short(rate_hz, length):
    signal = ArraySignal(np.zeros((length, 1), np.float32), rate_hz)
    tables = Excerpts().measure(Subject(signal, signal, signal))
    assert pd.Series([len(table) for table in tables.values()]).between(1, 500).all()


def test_excerpts_show_a_spike_after_a_pulse_and_not_the_ringing_of_one_before_it():
    times_s, onsets_s = np.arange(32_000) / 32_000, np.array([0.1, 0.5, 0.7])

    def spike(at_s, depth_uv):
        return -depth_uv * np.exp(-(((times_s - at_s) / 2e-4) ** 2))

    traces_uv = np.column_stack([spike(0.4995, 900), spike(0.7013, 60)]).astype(np.float32)
    pulses = [Events("stimulation", 0, onsets_s, np.full(3, 2e-4))]
    neural, electrode = (
        ArraySignal(traces_uv, 32_000),
        ArraySignal(traces_uv, 32_000, events=pulses),
    )
    rows = Excerpts().measure(Subject(electrode, electrode, neural))["excerpts"]
    trough = rows.loc[rows["neural_uv"].idxmin()]
    assert (trough["channel"], trough["trigger"]) == (1, "pulse") and 1 < trough["time_ms"] < 2
