"""Compares the estimated percentage of neurons kept with a sorter's, in tables and a chart.

python examples/yield_check.py CHART.svg OUTPUT_FOLDER...
"""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot as plt

from pipeline import load_results

CASE = ["recording", "condition", "frontend", "sorter"]


def comparison(folder: Path) -> pd.DataFrame:
    """Return the estimate and the sorter's result for each front end and sorter."""
    results = load_results(folder)
    tissues = results["sorting_summary"].merge(results["neuron_yield"], on=CASE)
    rows = tissues.query("frontend != 'reference'").groupby(["sorter", "frontend"], sort=False)
    table = rows.apply(_pooled).reset_index()
    is_readout = table["frontend"].str.startswith("readout")
    return table.assign(part=is_readout.map({True: "readouts", False: folder.name}))


def _pooled(tissues: pd.DataFrame) -> pd.Series:
    """Return a front end's percentages over all tissues. The sorter's is a ratio of two sums."""
    share = tissues["neurons_found"].sum() / tissues["reference_neurons"].sum()
    departures = tissues["neurons_found"] - share * tissues["reference_neurons"]
    return pd.Series(
        {
            "estimate": tissues["kept_percent"].mean(),
            "found": 100 * share,
            "standard_error": 100 * departures.sem() / tissues["reference_neurons"].mean(),
            "flag": " ".join(sorted({*" ".join(tissues["flag"].dropna()).split()})),
        }
    )


def agreement(rows: pd.DataFrame) -> pd.Series:
    gaps = rows["estimate"] - rows["found"]
    return pd.Series(
        {
            "front ends": len(rows),
            "RMS difference": (gaps**2).mean() ** 0.5,
            "mean difference": gaps.mean(),
            "largest unflagged": gaps[rows["flag"] == ""].abs().max(),
            "flagged": (rows["flag"] != "").sum(),
            "sorter's standard error": (rows["standard_error"] ** 2).mean() ** 0.5,
        }
    )


def draw(table: pd.DataFrame, path: str) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9.5})
    figure, panel = plt.subplots(figsize=(6.4, 5), layout="constrained")
    names = table["part"] + ": " + table["frontend"].str.removeprefix("readout_")
    names += table["flag"].map(lambda flag: " (flagged)" if flag else "")
    errors = 2 * table["standard_error"]
    label = "sorter, with two standard errors"
    panel.errorbar(table["found"], names, xerr=errors, fmt="o", ms=4.5, lw=0.8, label=label)
    panel.plot(table["estimate"], names, "x", color="black", label="estimate")
    panel.set(xlabel="Neurons kept (%)", xlim=(0, 105))
    panel.invert_yaxis()
    panel.grid(axis="x", color="0.9")
    panel.legend(frameon=False, loc="upper left")
    figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    compared = pd.concat((comparison(Path(each)) for each in sys.argv[2:]), ignore_index=True)
    print(compared.round(1).to_string(index=False))
    print(compared.groupby(["sorter", "part"], sort=False).apply(agreement).round(1).to_string())
    draw(compared[compared["sorter"] == compared["sorter"].iloc[0]], sys.argv[1])
