"""Compares the estimated percentage of neurons kept with a sorter's, in a table and a chart.

python examples/yield_check.py CHART.svg OUTPUT_FOLDER
"""

from __future__ import annotations

import sys

import pandas as pd
from matplotlib import pyplot as plt
from scipy.stats import t as student

from pipeline import load_results

CASE = ["recording", "condition", "frontend"]
RESOLVED_POINTS = 3


def comparison(folder: str) -> pd.DataFrame:
    """Return the estimate and the sorter's result for each pitch, condition and front end."""
    results = load_results(folder)
    intervals = results["intervals"].set_index(["figure", *CASE]).sort_index()
    found = intervals.loc["neurons_found_percent"]
    cases = results["cases"].merge(results["neuron_yield"], on=CASE)
    # Each entry of this experiment has one pitch, and so gives the pooled recording its name.
    by_entry = cases.assign(recording=cases["entry"]).groupby(CASE)
    table = {
        "pitch_um": by_entry["pitch_um"].first(),
        "is_flagged": by_entry["flag"].count() > 0,
        # intervals.csv would give the sorter's value wherever that has overruled the estimate.
        "estimate": by_entry["kept_percent"].mean(),
        "sorter": found["value"],
        "half_width": found["high"] - found["value"],
        "tissues": found["tissues"],
    }
    return pd.DataFrame(table).dropna().astype({"is_flagged": bool}).reset_index()


def agreement(rows: pd.DataFrame) -> pd.Series:
    """Return measures of how well the estimate agrees with the sorter in these rows."""
    gaps = rows["estimate"] - rows["sorter"]
    sorter_errors = rows["half_width"] / student.ppf(0.975, rows["tissues"] - 1)
    return pd.Series(
        {
            "front ends": len(rows),
            "RMS difference": (gaps**2).mean() ** 0.5,
            "mean difference": gaps.mean(),
            "rank correlation": rows["estimate"].corr(rows["sorter"], "spearman"),
            "sorter's standard error": (sorter_errors**2).mean() ** 0.5,
        }
    )


def pairs_in_order(table: pd.DataFrame) -> str:
    """Say how often the sorter orders two clearly different designs as the estimate does."""
    pairs = table.merge(table, on=["recording", "condition"], suffixes=("", "_other"))
    apart = pairs[pairs["estimate"] - pairs["estimate_other"] >= RESOLVED_POINTS]
    agreeing = (apart["sorter"] > apart["sorter_other"]).sum()
    return (
        f"Of {len(apart)} pairs {RESOLVED_POINTS} points apart, the sorter orders {agreeing} alike."
    )


def draw(table: pd.DataFrame, path: str) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9.5})
    conditions = table.groupby("condition", sort=False)
    figure, axes = plt.subplots(
        1,
        len(conditions),
        figsize=(4.8 * len(conditions), 4.6),
        layout="constrained",
        sharey=True,
        squeeze=False,
    )
    for panel, (condition, rows) in zip(axes[0], conditions, strict=True):
        panel.fill_between([0, 110], [-5, 105], [5, 115], color="0.92", label="within 5 points")
        for index, (pitch_um, points) in enumerate(rows.groupby("pitch_um")):
            for is_flagged, some in points.groupby("is_flagged"):
                panel.errorbar(
                    *(some[key] for key in ("estimate", "sorter", "half_width")),
                    fmt="osD"[index % 3],
                    color=f"C{index}",
                    mfc="white" if is_flagged else None,
                    ms=4.5,
                    lw=0.7,
                    label=f"{pitch_um:g} µm" + (", flagged" if is_flagged else ""),
                )
        panel.set(title=condition, xlim=(40, 105), ylim=(40, 105), aspect=1)
        panel.set_xlabel("Neurons kept, estimated (%)")
        panel.legend(frameon=False, fontsize=8.5)
    axes[0, 0].set_ylabel("Neurons found by the sorter (%), with 95% interval")
    figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    compared = comparison(sys.argv[2])
    groups = compared.groupby(["condition", "is_flagged", "pitch_um"])
    print(groups.apply(agreement).round(2).to_string())
    print(f"Over all, the RMS difference is {agreement(compared)['RMS difference']:.1f} points.")
    print(pairs_in_order(compared))
    draw(compared, sys.argv[1])
