# Does the verdict on a front end depend on the sorter? docs/examples/sorters.md has the result.
# mountainsort5 is an extra: pip install mountainsort5, or take it off the list.
seed: 7
output: results/sorters

recordings:
  cortex: {source: mearec, probe: Neuronexus-32, pitch_um: 25, duration_s: 20, units: 15}

frontends:
  sar_ramp: {model: sar_ramp}

analyses:
  sorting:
    sorters: [tridesclous2, spykingcircus2, mountainsort5]
    repeats: 5
