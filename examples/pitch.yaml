# Is a finer pitch worth its channels? One shank, tiled at five pitches, among the same neurons.
# docs/tissue.md has the result.
seed: 7
output: results/pitch

recordings:
  cortex:
    source: mearec
    preset: mouse_cortex
    probe: {width_um: 100, length_um: 400}
    pitch_um: [100, 50, 33, 25, 20]
    duration_s: 20
    tissues: 3

analyses:
  neuron_yield: {sorters: [tridesclous2]}
  sorting: {}
