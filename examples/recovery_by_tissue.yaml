# Recovery from overload in mouse cortex, from its quiet to its loud end.
# docs/examples/stimulation.md has the result.
seed: 7
output: results/recovery_by_tissue

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {width_um: 80, length_um: 640}
    pitch_um: 40
    duration_s: 17
    tissues: 3
    assumptions: vary

conditions:
  stimulated:
    electrode_offset: {max_mv: 50}
    stimulation: {rate_hz: 110, start_s: 0.1, pause_s: 0, variation: {}}

frontends:
  quick: {model: lna_sar, overload: circuit}
  slow: {model: lna_sar, recovery_ms: 20}
  delta_delta: {model: delta_delta_sigma}

analyses:
  sorting: {preprocessing: {artifact_removal: components}}
