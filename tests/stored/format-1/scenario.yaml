version: 1
title: The four loop networks under stress
model: loop
nodes: 4
delay: 1 h
lifetime:
  dist: gamma
  shape: 2
  mean: 20 h
repair_one: 3 h
repair_both: 6 h
backup_mttf: 10 h
acceptance: 0.4
sweep:
  topology:
  - single
  - two-way
