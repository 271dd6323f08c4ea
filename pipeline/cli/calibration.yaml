# What `neurafe calibrate` runs: a few tissues, through front ends that each have one flaw.
# It is enough to move the curve of tridesclous2, from which every fit starts, to another sorter.
seed: 1001

recordings:
  usual: &mouse {source: mearec, preset: mouse_cortex, pitch_um: 50, duration_s: 20}
  short: {<<: *mouse, pitch_um: 35, duration_s: 7, seed: 1002}
  brief:    # cells with so few spikes that sorters differ most
    {<<: *mouse, pitch_um: 25, duration_s: 4, seed: 1004}
  quiet:
    {<<: *mouse, pitch_um: 25, seed: 1003, background: {thermal_uvrms: 5, biological_uvrms: 3, common_uvrms: 2.5}}
  rat:    # the cell models as they are, at steady rates
    {source: mearec, pitch_um: 40, duration_s: 10, density_per_mm3: 15000, distance_um: [10, 80], margin_um: 70}

  slow_rat:
    source: mearec
    pitch_um: 30
    duration_s: 10
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70
    firing: {excitatory_rate_hz: 2, inhibitory_rate_hz: 2.5}
    seed: 1005

frontends:
  noisy: {model: lna_sar, sweep: {noise_uvrms: [4, 14]}}
  coarse: {model: lna_sar, bits: 8}
  narrow: {model: lna_sar, bits: 14, low_pass_order: 3, low_pass_hz: 900, output_rate_hz: 8000}
  clipped: {model: lna_sar, high_pass_hz: 300, gain_db: 60, converter_range_vpp: 0.13}
  blanked: {model: lna_sar, high_pass_hz: 300, gain_db: 60, converter_range_vpp: 0.2, protection: blanking}
  snippets: {model: snippets, array_channels: 32, neighbours: 2}
