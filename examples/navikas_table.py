"""Prints the tables of docs/examples/navikas.md from the results of navikas.yaml."""

import sys
from pathlib import Path

import pandas as pd

from pipeline import load_results

PITCHES_UM = (10, 25, 50)


def main(folder: Path) -> None:
    results = load_results(folder)

    def column(table: str, name: str, frontend: str, **where: str) -> pd.Series:
        rows = results[table]
        for key, value in {"frontend": frontend, **where}.items():
            rows = rows[rows[key] == value]
        return rows.set_index("recording")[name]

    def comparisons(frontend: str) -> pd.Series:
        return column("redundancy_cost", "comparisons_per_sample", frontend)

    def peak(band: str) -> pd.Series:
        return column("redundancy", "largest_difference_peak_lsb", "sar_ramp", band=band)

    converters = ("sar", "ramp", "sar_ramp", "shared_sar")
    quantities = {
        "Neighbour correlation": column(
            "correlation", "neighbour_correlation", "reference", band="ap"
        ),
        "Bits gained on the next wider pitch": column(
            "redundancy_gain", "neighbour_bits_gained", "reference", band="ap"
        ),
        "Largest difference, peak (LSB)": peak("full"),
        "The same below 300 Hz (LSB)": peak("lfp"),
        **{f"Comparisons, `{name}`": comparisons(name) for name in converters},
        "Saving over the ramp (%)": 100 * (1 - comparisons("sar_ramp") / comparisons("ramp")),
        **{
            f"DAC steps, `{name}`": column("redundancy_cost", "dac_steps_per_sample", name)
            for name in converters
        },
    }
    for tissue in ("close", "even"):
        print(f"\n| `{tissue}` |", " | ".join(f"{um} µm" for um in PITCHES_UM), "|")
        print("|---" * (1 + len(PITCHES_UM)) + "|")
        for label, values in quantities.items():
            chosen = (values.filter(regex=rf"^{tissue}\d+_{um}um$") for um in PITCHES_UM)
            print(f"| {label} |", " | ".join(map(over_seeds, chosen)), "|")


def over_seeds(values: pd.Series) -> str:
    """Return the mean of the values and their range, as text."""
    if values.empty:
        return ""
    digits = 2 if values.mean() < 5 else 1
    mean, least, greatest = (f"{x:.{digits}f}" for x in values.agg(["mean", "min", "max"]))
    return mean if least == greatest else f"{mean} ({least} to {greatest})"


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "results" / "navikas")
