# How many bits does sorting need? Four tissues pass through a noise-free converter of fixed range.
# docs/examples/bits.md has the result.
seed: 7
output: results/bits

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
  adc:
    model: ideal
    input_range_mvpp: 10
    sweep: {bits: [8, 9, 10, 12]}

analyses:
  sorting: {sorters: [tridesclous2]}
  detection: {}

requirements: {min_neurons_found_percent: 90}
