"""A real sorter has the last word in a search."""

from analysis import NeuronYield
from analysis.cost.costs import DATA_RATE
from analysis.neuron_yield.measure import NEURONS_KEPT
from pipeline import load_results
from pipeline.experiment.ranges import Range
from pipeline.judgement.criteria import Criteria
from pipeline.search.checking import checked
from pipeline.search.goal import Goal
from tests.pipeline.report.reading import words
from tests.pipeline.runs import lab

CORTEX = {
    "source": "mearec",
    "preset": "mouse_cortex",
    "probe": {"rows": 16, "columns": 2, "pitch_um": 45},
    "duration_s": 4,
    "firing": {"excitatory_rate_hz": 12, "inhibitory_rate_hz": 12, "rate_spread": 0.3},
}


def test_a_finalist_that_the_sorter_refutes_fails_and_the_search_goes_on(tmp_path, scheduler):
    """This calibration hardly minds noise, and so passes designs that lose half the neurons."""
    curve = {"intercept": 2, "snr": 1, "weights": {"kept": {"lost": -1}}}
    blind = {"sorter": "tridesclous2", "curve": curve, "ranges": {}, "units": 1}
    blind |= {"variance_explained": 0, "kept_error_points": 0}
    path = lab.write_experiment(
        tmp_path,
        recordings={"cortex": CORTEX},
        frontends={"best": {"model": "lna_sar", "search": {"noise_uvrms": [1, 30]}}},
        analyses={"neuron_yield": {"calibrations": [blind]}},
        requirements={"min_neurons_kept_percent": 75, "cheapest_by": "power"},
        search={"designs": 4, "at_once": 3, "sorted_tissues": 2},
    )
    assert lab.run(path, scheduler).exit_code == 0
    results = load_results(tmp_path / "results")
    checks, ranking = results["search_checks"], results["ranking"].set_index("frontend")
    first, last = checks.iloc[-1], checks.iloc[0]
    assert first.estimate_percent > 75 > first.corrected_percent and not first.passes
    assert last.passes and last.corrected_percent >= 75
    assert ranking.at[first.frontend, "verdict"] == "fail" and ranking.index[0] == "best_1"
    assert set(ranking["evidence"]) == {"sorter"}
    assert ranking.at["best_1", "neurons_kept_percent"] == last.corrected_percent
    assert f"The sorter failed {first.frontend}" in words(results.folder)
    assert not lab.run(path, scheduler).computed


def test_a_sorter_that_finds_nothing_decides_nothing():
    case = {"recording": "r", "entry": "r", "tissue": 0, "condition": "c", "pitch_um": 25}
    counts = {"neurons": 3.0, "own_neurons": 2.0, "neurons_found": 0.0}
    rows = [case | counts | {"frontend": name} for name in ("reference", "finalist")]
    assert checked(rows, NeuronYield(), 90) == {}


def test_a_clear_pass_after_a_failure_leads_to_a_design_between_the_two():
    goal = Goal((Range("bits", 1, 20, True),), Criteria((), {NEURONS_KEPT: 90}, DATA_RATE))
    tried = [
        {"values": {"bits": bits}, "figures": {NEURONS_KEPT.column: kept, DATA_RATE.column: bits}}
        for bits, kept in ((8, 91), (9, 95), (16, 100))
    ]

    def check(place, gap, is_decided=True):
        estimate = tried[place]["figures"][NEURONS_KEPT.column]
        found = {"estimate_percent": estimate, "corrected_percent": estimate + gap}
        return tried[place] | found | {"passes": estimate + gap >= 90, "is_decided": is_decided}

    assert goal.after([]).nominee(tried) is tried[0]
    assert goal.after([check(0, -6)]).nominee(tried) is tried[2]
    assert goal.after([check(0, -6), check(2, -1)]).nominee(tried) is tried[1]
    assert goal.after([check(0, -6), check(2, -5)]).nominee(tried) is None
    assert goal.after([check(0, -6), check(2, -1, is_decided=False)]) is None
    assert goal.after([check(0, 5)]) is None
