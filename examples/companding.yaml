# Compares a user's front end, from companding_sar.py beside this file, with a linear converter.
seed: 7
output: results/companding

recordings:
  cortex: {source: mearec, probe: Neuronexus-32, duration_s: 5, units: 10}

frontends:
  companding:
    model: companding_sar:CompandingSar
    sweep: {bits: [6, 8, 10]}
  linear:
    model: ideal
    input_range_mvpp: 100
    sweep: {bits: [10, 12, 14]}

analyses:
  reconstruction: {}
  detection: {}
