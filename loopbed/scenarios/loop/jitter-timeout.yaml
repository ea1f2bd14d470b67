# How long should a node wait? Too short, and answers that are merely slow are taken for silence.
# Too long, and each lost message leaves it exposed: with a common cause it has no processor
# meanwhile. The best timeout lies in between.
title: Choosing a timeout under jitter
model: loop
nodes: 4
topology: two-way
delay: 20 ms
jitter: 10 ms
loss: 0.001
retries: 3
common_cause: 5%
lifetime: {dist: exponential, mean: 2 y}
repair_one: 3 h
repair_both: 6 h
backup_mttf: never
acceptance: 1
sweep:
  timeout: [80 ms, 120 ms, 200 ms, 1 s, 10 s, 60 s]
