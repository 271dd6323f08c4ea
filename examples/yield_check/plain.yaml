# The blind check of the estimate, part 1 of 3: plain chips. ../yield_check.py gives the result.
# No part's probe, seed or front end was used while the method was made or fitted.
seed: 90210
output: ../results/yield_check/plain

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {layout: staggered, rows: 16, columns: 2, pitch_um: 44, column_pitch_um: 34}
    duration_s: 20
    tissues: 8

frontends:
  intan: {model: intan_rhd2000}
  neuropixels_1: {model: neuropixels_1}
  neuropixels_2: {model: neuropixels_2, noise_uvrms: 10}
  ramp_7_bits: {model: ramp, bits: 7}
  direct: {model: direct_delta_sigma}
  noisy_delta_delta: {model: delta_delta_sigma, ap_noise_uvrms: 12}

analyses:
  neuron_yield: {}
  sorting: {sorters: [tridesclous2]}
