# The lowest power at which the conventional chain keeps nine neurons in ten.
# docs/examples/search.md has the result.
seed: 7
output: results/search

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: Neuronexus-32
    pitch_um: 50
    duration_s: 20

frontends:
  best:
    model: lna_sar
    low_pass_order: 3
    search:
      low_pass_hz: [500, 8000]
      output_rate_hz: [6000, 30000]
      bits: [5, 12]
      gain_db: [40, 72]
      noise_uvrms: [2, 12]

analyses:
  neuron_yield: {sorters: [tridesclous2]}

requirements: {min_neurons_kept_percent: 90, cheapest_by: power}
