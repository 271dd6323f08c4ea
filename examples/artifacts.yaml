# Five published architectures, and a conventional one, under growing stimulation artifacts and
# electrode offsets. docs/examples/artifacts.md has the result.
seed: 7
output: results/artifacts

recordings:
  cortex: {source: mearec, probe: Neuronexus-32, pitch_um: 25, duration_s: 10, units: 15}

conditions:
  clean: {}
  pulses:
    # No pauses, so that every spike is within 9 ms of a pulse.
    stimulation: {rate_hz: 110, start_s: 0.1, pause_s: 0, common_mode_mvpp: 500}
    sweep: {stimulation.differential_mvpp: [10, 100, 400]}
  offset:
    sweep: {electrode_offset.max_mv: [50, 300]}

frontends:
  delta_delta: {model: delta_delta_sigma}
  chopper: {model: chopper_delta_sigma}
  agc_sar: {model: agc_sar}
  delta_sigma: {model: delta_sigma}
  sar_ramp: {model: sar_ramp}
  lna_sar: {model: lna_sar}

analyses:
  reconstruction: {}
  detection: {}                # quick, so it runs on every case
  sorting:
    repeats: 3
    only: {conditions: [clean, "pulses_*=100"]}
