# The 270 cells of Table 1 in Imaizumi, Yasui and Nakagawa: see best_max_resets in `loopbed predict`.
# They follow from a mean recovery of 0.1 s; the 10 s that the text suggests changes 46 of them.
title: The published table of reset numbers
model: reset
init_time: {dist: exponential, mean: 1 s}
local_time: {dist: exponential, mean: 10 s}
connect_time: {dist: exponential, mean: 1 s}
network_time: {dist: exponential, mean: 10 s}
max_resets: 3
reset_cost: 1
recovery_time: 0.1 s
sweep:
  error_mttf: [30 s, 60 s]
  retry_wait: [1 s, 2 s, 4 s]
  connect_failure: [0.1, 0.2, 0.4]
  local_time.mean: [5 s, 10 s, 20 s]
  interruption_cost: [1, 1.5, 2, 2.5, 3]
