# The blind check of the estimate, part 3 of 3: stimulation of a kind that no calibration holds.
seed: 90210
output: ../results/yield_check/stimulation

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {layout: staggered, rows: 16, columns: 2, pitch_um: 44, column_pitch_um: 34}
    duration_s: 20
    tissues: 7

conditions:
  stimulated:
    electrode_offset: {max_mv: 30}
    stimulation: {rate_hz: 130, differential_mvpp: 30, common_mode_mvpp: 350, variation: {}}

frontends:
  intan: {model: intan_rhd2000}
  intan_fast_settle: {model: intan_rhs2000}
  neuropixels_2: {model: neuropixels_2}
  delta_delta: {model: delta_delta_sigma}

analyses:
  neuron_yield: {preprocessing: &chain {artifact_removal: components}}
  sorting: {sorters: [tridesclous2], preprocessing: *chain}
