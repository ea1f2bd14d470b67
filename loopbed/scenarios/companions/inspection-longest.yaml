# Table 3 of Yasui and Osaki: see longest_interval, which hardly depends on how rare faults are.
# Their unit of time, the mean length of a fault, is an hour here.
title: The longest intervals that catch the first fault
model: inspection
fault_mttr: 1 h
interval: longest
hourly_cost: 1
inspection_cost: 10
sweep:
  fault_mttf: [1.2 h, 1.5 h, 2 h, 5 h, 10 h, 50 h]
  target: [0.5, 0.6, 0.7, 0.8, 0.9]
