# The 24 points of Tables 1-3 in Yasui, Nakagawa and Sawa. All 72 printed values come out with
# zero repair time, not with the 3 h and 6 h that the text states (those are in loop-networks).
# Only the wait for an answer can then bring a node down, and a second loop doubles the MTTF.
title: The published tables
model: loop
nodes: 4
lifetime: {dist: gamma, shape: 2, mean: 360 h}
repair_one: 0 s
repair_both: 0 s
backup_mttf: 180 h
acceptance: availability
sweep:
  delay: [5 min, 10 min, 15 min, 20 min, 60 min, 120 min]
  topology: [single, bypass, two-way, two-way-bypass]
