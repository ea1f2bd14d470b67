# Table 1 of Yasui and Osaki: see cheapest_interval, which grows with the cost of an inspection.
# Their unit of time, the mean length of a fault, is an hour here.
title: The cheapest inspection intervals
model: inspection
fault_mttr: 1 h
interval: cheapest
hourly_cost: 1
target: 0.9
sweep:
  fault_mttf: [1.2 h, 1.5 h, 2 h, 5 h, 10 h, 50 h]
  inspection_cost: [1, 5, 10, 50, 100]
