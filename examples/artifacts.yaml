# Five published architectures, and a conventional one, without and with stimulation.
# docs/examples/stimulation.md has the result.
seed: 7
output: results/artifacts

recordings:
  cortex:
    source: mearec
    pitch_um: 25
    duration_s: 10
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70
    tissues: 4

conditions:
  clean: {}
  pulses:
    # No pauses, so that every spike is within 9 ms of a pulse.
    stimulation: {rate_hz: 110, start_s: 0.1, pause_s: 0, differential_mvpp: 100, common_mode_mvpp: 500}

frontends:
  delta_delta: {model: delta_delta_sigma}
  chopper: {model: chopper_delta_sigma}
  agc_sar: {model: agc_sar}
  delta_sigma: {model: delta_sigma}
  sar_ramp: {model: sar_ramp}
  lna_sar: {model: lna_sar}

analyses:
  sorting: {}
