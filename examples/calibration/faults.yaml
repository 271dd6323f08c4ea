# The calibration of tridesclous2, part 2 of 4: front ends with faults, and readouts.
# The kinds of fault in ../yield_check/faults.yaml must stay out of it.
seed: 2001

recordings:
  wide: &mouse {source: mearec, preset: mouse_cortex, pitch_um: 50, duration_s: 20, tissues: 3}
  quiet:
    {<<: *mouse, pitch_um: 28, tissues: 1, seed: 2002, background: {thermal_uvrms: 5, biological_uvrms: 3, common_uvrms: 2.5}}
  needles:
    source: mearec
    preset: primate_motor_cortex
    probe: {rows: 4, columns: 8, pitch_um: 400}
    duration_s: 15
  rat:
    source: mearec
    pitch_um: 45
    duration_s: 12
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70
    tissues: 2
    seed: 2003

frontends:
  narrow: {model: lna_sar, bits: 14, noise_uvrms: 2, low_pass_order: 3, sweep: {low_pass_hz: [500, 800, 1300, 2200, 3600]}}
  slow:
    model: lna_sar
    bits: 11
    low_pass_order: 3
    sweep:
      - {output_rate_hz: 6000, low_pass_hz: [1500, 6000]}
      - {output_rate_hz: 9000, low_pass_hz: [3000, 8000], noise_uvrms: 5}
      - {output_rate_hz: 13000, low_pass_hz: 5000, noise_uvrms: 7}
  high_pass: {model: lna_sar, bits: 14, sweep: {high_pass_hz: [800, 2000]}}
  coarse: {model: lna_sar, sweep: {bits: [7, 8, 9]}}
  clipped: {model: lna_sar, high_pass_hz: 300, gain_db: 60, sweep: {converter_range_vpp: [0.06, 0.09, 0.13, 0.2, 0.32]}}
  clipped_by_lfp: {model: lna_sar, sweep: {gain_db: [72, 78]}}
  blanked:
    {model: lna_sar, high_pass_hz: 300, gain_db: 60, protection: blanking, sweep: {converter_range_vpp: [0.14, 0.26]}}
  wired_or: {model: wired_or, array_channels: 32, sweep: {bits: [6, 8]}}
  crossing: {model: level_crossing, array_channels: 32, sweep: {step_uv: [20, 45]}}
  snippets: {model: snippets, array_channels: 32, sweep: [{neighbours: 0}, {neighbours: 6, samples: 24}]}
  odd:
    model: odd_chip:OddChip
    sweep: [{echo: [-0.7, 0.7]}, {slip_ms: 0.25}, {switches_band: true}, {glitches_hz: [3, 30]}]
