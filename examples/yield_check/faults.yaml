# The blind check of the estimate, part 2 of 3: six kinds of fault that no calibration holds, and
# readouts at settings that none holds.
seed: 271828
output: ../results/yield_check/faults

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {rows: 11, columns: 3, pitch_um: 56, column_pitch_um: 38}
    duration_s: 20
    tissues: 12

frontends:
  clock_jitter: {model: faulty_chip:FaultyChip, jitter_us: 70}
  channel_skew: {model: faulty_chip:FaultyChip, skew_ms: 0.5}
  stuck_bit: {model: faulty_chip:FaultyChip, stuck_bit: 5}
  wraparound: {model: faulty_chip:FaultyChip, wraps_at_uv: 130}
  hysteresis: {model: faulty_chip:FaultyChip, hysteresis_uv: 16}
  popcorn_noise: {model: faulty_chip:FaultyChip, popcorn_uv: 60}
  readout_wired_or: {model: wired_or, array_channels: 33, bits: 7, wires: 3}
  readout_crossing: {model: level_crossing, array_channels: 33, step_uv: 26}
  readout_snippets: {model: snippets, array_channels: 33, neighbours: 4, threshold_sigmas: 5}

analyses:
  neuron_yield: {}
  sorting: {sorters: [tridesclous2]}
