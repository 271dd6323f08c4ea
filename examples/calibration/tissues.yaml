# The calibration of tridesclous2, part 1 of 4: many kinds of tissue, through plain front ends.
seed: 1001

recordings:
  wide: &mouse {source: mearec, preset: mouse_cortex, pitch_um: 50, duration_s: 20}
  usual: {<<: *mouse, pitch_um: 25, tissues: 2, seed: 1002}
  dense: {<<: *mouse, pitch_um: 10, tissues: 2, seed: 1003}
  shank: {<<: *mouse, probe: {width_um: 54, length_um: 324}, pitch_um: [18, 54], seed: 1004}
  tetrodes: {<<: *mouse, probe: {layout: tetrodes, rows: 8}, pitch_um: null, seed: 1005}
  quiet:
    {<<: *mouse, pitch_um: 35, seed: 1006, background: {thermal_uvrms: 5, biological_uvrms: 3, common_uvrms: 2.5}}
  loud:
    {<<: *mouse, tissues: 2, seed: 1007, background: {thermal_uvrms: 20, biological_uvrms: 12, common_uvrms: 9}}
  short: {<<: *mouse, duration_s: 5, tissues: 2, seed: 1008}
  long: {<<: *mouse, duration_s: 60, seed: 1009}
  crowded: {<<: *mouse, pitch_um: 30, density_per_mm3: 40000, seed: 1010}
  creeping: {<<: *mouse, pitch_um: 35, seed: 1011, drift: {speed_um_per_min: 60, range_um: 20}}
  drifting: {<<: *mouse, pitch_um: 35, seed: 1012, drift: {speed_um_per_min: 150, range_um: 50}}
  sliding: {<<: *mouse, pitch_um: 35, seed: 1013, drift: {speed_um_per_min: 600, range_um: 120}}
  needles:
    source: mearec
    preset: primate_motor_cortex
    probe: {rows: 4, columns: 8, pitch_um: 400}
    duration_s: 20
    tissues: 2
  rat:    # the cell models as they are, at steady rates and in little noise
    source: mearec
    pitch_um: [12, 25, 50]
    duration_s: 12
    density_per_mm3: 15000
    distance_um: [10, 80]
    margin_um: 70

frontends:
  chip: {model: lna_sar, sweep: {noise_uvrms: [3, 9, 18]}}
