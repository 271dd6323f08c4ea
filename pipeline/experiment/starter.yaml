# Every recording, under every condition, through every front end.
#   neurafe run experiment.yaml     runs it and writes results/report.html
#   neurafe models [NAME]           lists the front ends, or one's parameters
#   neurafe schema FILE             writes a JSON Schema, for completion in your editor
# A key that holds a quantity ends in its unit. Relative paths start at this file's folder.

seed: 7
output: results

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex        # real rates, spike widths and noise; or primate_motor_cortex
    # like: {path: rat.rhd}     # or fit them to a recording of your own
    probe: {width_um: 60, length_um: 420}    # a fixed shank; or a name, or a probe file
    pitch_um: 30                # a list tiles the shank at each pitch, among the same neurons
    duration_s: 17              # a sorter needs this long for the slower cells
    tissues: 2                  # independent draws of neurons and noise; the intervals are over them
    # assumptions: vary         # also in quiet and in loud tissue
  # rat:
  #   source: file
  #   path: data/*.rhd          # a file, a folder or a glob: one recording per match

conditions:
  clean: {}
  stimulated:
    electrode_offset: {max_mv: 50}
    stimulation: {rate_hz: 110, differential_mvpp: 50, common_mode_mvpp: 500}
    # `variation: {}` there makes the pulses differ; remove those with `artifact_removal: components`.

frontends:
  conventional: {model: lna_sar}        # add `assumptions: vary` to see what its result rests on
  wide_range: {model: delta_delta_sigma}
  # coarse: {model: ideal, sweep: {bits: [6, 8, 10]}}
  # mine: {model: my_module:MyFrontEnd, cost: {power_uw: 5}}    # imports my_module.py

analyses:
  neuron_yield: {}              # how many neurons each front end gives; needs no sorter
  sorting: {sorters: [tridesclous2]}    # a real sorter, as a check; leave it out of wide sweeps
  reconstruction: {}
  correlation: {}
  redundancy: {}

requirements:                   # the report passes or fails each front end by these
  min_neurons_kept_percent: 80
  # max_clipped_percent: 0
  # max_ap_error_uv: 8

# compute: {workers: 2}         # or scheduler: ADDRESS, or cluster: {kind: slurm}
