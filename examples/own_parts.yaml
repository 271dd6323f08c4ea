# Runs a user's analysis and condition part: crossings.py and phone.py, beside this file.
seed: 7
output: results/own_parts

recordings:
  cortex: {source: mearec, pitch_um: 25, duration_s: 10}

conditions:
  clean: {}
  phone:
    phone:Buzz: {height_uv: 30}

frontends:
  conventional: {model: lna_sar}
  chopper: {model: chopper_delta_sigma}
  coarse: {model: ideal, bits: 7}

analyses:
  crossings:Crossings: {bins_per_s: 20}

requirements:
  min_crossing_correlation: 0.5     # the key comes with the analysis
