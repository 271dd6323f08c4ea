# What `neurafe calibrate` runs: evenly filled tissue at three pitches, through plain front ends
# that each have one flaw. A narrow pitch sees few neurons, so it gets more tissues.
seed: 1001

recordings:
  dense: &tissue
    source: mearec
    probe: Neuronexus-32
    pitch_um: 10
    tissues: 8
    duration_s: 20
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70
  usual: {<<: *tissue, pitch_um: 25, tissues: 4}
  sparse: {<<: *tissue, pitch_um: 50, tissues: 2}

frontends:
  noisy: {model: lna_sar, bits: 14, sweep: {noise_uvrms: [3, 6, 10, 16]}}
  coarse: {model: ideal, input_range_mvpp: 10, sweep: {bits: [8, 9]}}
  slow: {model: lna_sar, bits: 14, low_pass_hz: 3000, output_rate_hz: 12000}
  high_pass: {model: lna_sar, bits: 14, high_pass_hz: 700}
