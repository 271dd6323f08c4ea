# Two readouts in mouse cortex, from its quiet to its loud end.
# docs/examples/readouts.md has the result.
seed: 7
output: results/readouts_by_tissue

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {width_um: 80, length_um: 640}
    pitch_um: 40
    duration_s: 17
    tissues: 3
    assumptions: vary

frontends:
  snippets: {model: snippets, array_channels: 32}
  crossing: {model: level_crossing, array_channels: 32, step_uv: 25}
  words: {model: lna_sar, gain_db: 60, high_pass_hz: 300}

analyses:
  sorting: {}
