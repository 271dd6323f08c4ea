# The blind check of the estimate, part 2 of 3: six kinds of fault that no calibration holds, and
# readouts at settings that none holds.
seed: 90210
output: ../results/yield_check/faults

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {layout: staggered, rows: 16, columns: 2, pitch_um: 44, column_pitch_um: 34}
    duration_s: 20
    tissues: 7

frontends:
  slew: {model: faulty_chip:FaultyChip, slew_uv_per_ms: 300}
  compression: {model: faulty_chip:FaultyChip, compression_uv: 70}
  dead_zone: {model: faulty_chip:FaultyChip, dead_zone_uv: 18}
  gain_changes: {model: faulty_chip:FaultyChip, gain_swing: 0.35}
  lost_samples: {model: faulty_chip:FaultyChip, lost_share: 0.15}
  crosstalk: {model: multiplexed_sar, bits: 10, crosstalk_db: -10}
  readout_wired_or: {model: wired_or, array_channels: 32, bits: 7, wires: 2}
  readout_crossing: {model: level_crossing, array_channels: 32, step_uv: 32}
  readout_snippets: {model: snippets, array_channels: 32, neighbours: 3, threshold_sigmas: 5.5}

analyses:
  neuron_yield: {}
  sorting: {sorters: [tridesclous2]}
