# How many bits does sorting need? One recording through a noise-free quantizer of fixed range.
# docs/examples/bits.md has the result.
seed: 7
output: results/bits

recordings:
  cortex: {source: mearec, probe: Neuronexus-32, pitch_um: 25, duration_s: 20, units: 15}

frontends:
  adc:
    model: ideal
    input_range_mvpp: 10
    sweep: {bits: [7, 8, 9, 10, 16]}

analyses:
  sorting: {sorters: [tridesclous2], repeats: 5}
  detection: {}

requirements: {max_accuracy_loss_points: 2}
