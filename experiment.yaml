# One shank in mouse cortex, tiled at three pitches, with and without stimulation, through five
# front ends.
# Every key is described in docs/experiment.md.
seed: 7
output: results

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {width_um: 60, length_um: 420}
    pitch_um: [20, 30, 60]
    duration_s: 17
    assumptions: default    # `vary` adds quiet and loud tissue, and takes twice as long
    tissues: 1              # more give intervals over independent draws

conditions:
  clean: {}
  stimulated:
    electrode_offset: {max_mv: 50}
    stimulation: {rate_hz: 110, differential_mvpp: 50, common_mode_mvpp: 500, variation: {}}

frontends:
  lna_sar: {model: lna_sar}
  agc_sar: {model: agc_sar}
  sar_ramp: {model: sar_ramp}
  chopper: {model: chopper_delta_sigma}
  delta_delta: {model: delta_delta_sigma}

analyses:
  neuron_yield:
    # The pulses differ a little, so one template would not remove them.
    preprocessing: &chain {artifact_removal: components}
  # A real sorter checks the estimate at one pitch.
  sorting: {sorters: [tridesclous2], preprocessing: *chain, only: {recordings: "*_30um"}}
  correlation: {}
  redundancy: {}
  reconstruction: {artifact_removal: components}
