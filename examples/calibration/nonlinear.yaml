# The calibration of tridesclous2, part 4 of 4: nonlinear faults, crosstalk and further readouts.
# The kinds of fault in ../yield_check/faults.yaml must stay out of it.
seed: 4001

recordings:
  staggered:
    source: mearec
    preset: mouse_cortex
    probe: {layout: staggered, rows: 16, columns: 2, pitch_um: 44, column_pitch_um: 34}
    duration_s: 20
    tissues: 3
  wide: {source: mearec, preset: mouse_cortex, pitch_um: 60, duration_s: 20, tissues: 2, seed: 4002}

frontends:
  nonlinear:
    model: nonlinear_chip:NonlinearChip
    sweep:
      - {slew_uv_per_ms: [140, 350]}
      - {compression_uv: [40, 90]}
      - {dead_zone_uv: [9, 20]}
      - {gain_swing: [0.1, 0.2, 0.35]}
      - {lost_share: [0.08, 0.25]}
  crosstalk: {model: multiplexed_sar, bits: 10, crosstalk_db: -10}
  wired_or: {model: wired_or, array_channels: 32, bits: 7, wires: 2}
  crossing: {model: level_crossing, array_channels: 32, step_uv: 32}
  snippets: {model: snippets, array_channels: 32, neighbours: 3, threshold_sigmas: 5.5}
