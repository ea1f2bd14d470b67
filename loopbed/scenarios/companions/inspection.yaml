# A fault comes every 10 h and clears by itself within an hour or so, so most inspections miss it.
# The output says how often to look, for each of three aims.
title: Finding an intermittent fault
model: inspection
fault_mttf: 10 h
fault_mttr: 1 h
interval: 2 h
inspection_cost: 10
hourly_cost: 1
target: 0.9
