# Short lives, busy neighbours and unreliable helpers: all nine states are common, and no bias is
# needed. A fault in the protocol moves the measures far, so test a node of your own on this one.
title: The four loop networks under stress
model: loop
nodes: 4
delay: 1 h
lifetime: {dist: gamma, shape: 2, mean: 20 h}
repair_one: 3 h
repair_both: 6 h
backup_mttf: 10 h
acceptance: 0.4
sweep:
  topology: [single, bypass, two-way, two-way-bypass]
