# Navikas (2025), chapters 2 and 4: what neighbouring channels share at three pitches, and how many
# comparisons a converter saves by it. docs/examples/navikas.md sets the results beside the thesis's.
output: results/navikas

recordings:
  # A fixed number of units, all within reach of even the smallest probe, as MEArec picks them.
  close1: &close
    <<: &tissue
      source: mearec
      probe: Neuronexus-32
      pitch_um: [10, 25, 50]
      duration_s: 2
      rotation: false
      lfp: null                # MEArec has none, and adds 10 µV of white noise
      background: {thermal_uvrms: 10, biological_uvrms: 0}
    units: 17                  # calibrated to the thesis's correlations
    seed: 1
  close2: {<<: *close, seed: 2}
  close3: {<<: *close, seed: 3}
  close4: {<<: *close, seed: 4}
  close5: {<<: *close, seed: 5}

  # Tissue filled evenly, so that every contact has cells before it at every pitch.
  even1: &even
    <<: *tissue
    density_per_mm3: 16000     # calibrated likewise
    seed: 1
  even2: {<<: *even, seed: 2}
  even3: {<<: *even, seed: 3}
  even4: {<<: *even, seed: 4}
  even5: {<<: *even, seed: 5}

frontends:
  sar_ramp: &chip
    model: sar_ramp
    gain: 6750                 # calibrated to a spread of 18 codes in a cluster at 25 µm
    ideal_circuit: true
    output_rate_hz: 32000
    high_pass_hz: 300          # MEArec's band
    low_pass_hz: 6000
    low_pass_order: 3
  ramp: {<<: *chip, model: ramp}
  sar: {<<: *chip, model: multiplexed_sar}
  shared_sar: {<<: *chip, model: shared_sar}

analyses:
  correlation: {}
  redundancy: {}
