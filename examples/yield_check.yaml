# The estimate of neurons against a real sorter, on tissues, a probe and front ends that its
# calibration has not seen. yield_check.py draws the result, which docs/neuron-yield.md shows.
seed: 3003
output: results/yield_check

recordings:
  # A narrow pitch sees few neurons, so it needs more tissues for a precise mean from the sorter.
  dense: &tissue
    source: mearec
    probe: {rows: 16, columns: 2}
    pitch_um: 10
    tissues: 44
    duration_s: 20
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70
  usual: {<<: *tissue, pitch_um: 25, tissues: 34}
  sparse: {<<: *tissue, pitch_um: 50, tissues: 12}

frontends:
  intan: {model: intan_rhd2000}
  delta_sigma: {model: delta_sigma}
  delta_delta: {model: delta_delta_sigma}
  sar_ramp: {model: sar_ramp}
  multiplexed: {model: multiplexed_sar}
  neuropixels_1: {model: neuropixels_1}
  neuropixels_2: {model: neuropixels_2}
  agc_sar: {model: agc_sar}
  chopper: {model: chopper_delta_sigma}
  sar_ramp_7_bits: {model: sar_ramp, bits: 7}
  noisy_delta_delta: {model: delta_delta_sigma, ap_noise_uvrms: 9}
  direct: {model: direct_delta_sigma}

analyses:
  neuron_yield: {sorters: [tridesclous2]}
  sorting: {sorters: [tridesclous2]}
