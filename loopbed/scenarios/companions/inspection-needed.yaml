# Table 4 of Yasui and Osaki: see inspections_needed, at the likeliest interval.
# Their unit of time, the mean length of a fault, is an hour here.
title: The inspections needed to find a fault
model: inspection
fault_mttr: 1 h
interval: likeliest
hourly_cost: 1
inspection_cost: 10
sweep:
  fault_mttf: [1.2 h, 1.5 h, 2 h, 5 h, 10 h, 50 h]
  target: [0.5, 0.6, 0.7, 0.8, 0.9]
