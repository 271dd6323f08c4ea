# Does the verdict on a front end depend on the sorter? docs/examples/bits.md has the result.
# mountainsort5 is an extra: pip install mountainsort5, or take it off the list.
seed: 7
output: results/sorters

recordings:
  cortex:
    source: mearec
    pitch_um: 25
    duration_s: 10
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70
    tissues: 4

frontends:
  sar_ramp: {model: sar_ramp}

analyses:
  sorting: {sorters: [tridesclous2, spykingcircus2, mountainsort5]}
