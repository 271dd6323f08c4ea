# How much of the answer under stimulation rests on what the sources do not give.
# docs/examples/stimulation.md has the result.
seed: 7
output: results/assumptions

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
  stimulated:
    electrode_offset: {max_mv: 50}
    # No pauses, so that every spike is within 9 ms of a pulse.
    stimulation: {rate_hz: 110, start_s: 0.1, pause_s: 0, variation: {}}

frontends:
  lna_sar: {model: lna_sar, assumptions: vary}
  agc_sar: {model: agc_sar, assumptions: vary}
  delta_delta: {model: delta_delta_sigma, assumptions: vary}

analyses:
  neuron_yield:
    preprocessing: &chain {artifact_removal: components}
  sorting:
    preprocessing: *chain
    only: {frontends: [lna_sar, agc_sar, delta_delta, "*_recovery*", "*_overload=*", "*_common_mode*=0.3"]}
