# Table 2 of Yasui and Osaki: see likeliest_interval, and caught_at_first at that interval.
# Their unit of time, the mean length of a fault, is an hour here.
title: The intervals likeliest to find a fault at once
model: inspection
fault_mttr: 1 h
interval: likeliest
hourly_cost: 1
inspection_cost: 10
target: 0.9
sweep:
  fault_mttf: [1.2 h, 1.5 h, 2 h, 5 h, 10 h, 50 h]
