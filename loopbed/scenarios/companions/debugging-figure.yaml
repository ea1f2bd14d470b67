# Tokuno and Yamada's figure: availability dips after the start and then recovers, the faster the
# more repairs really fix a fault. The values of perfect_debug are our choice; the rest are theirs.
title: Availability over time, by the quality of debugging
model: debugging
hardware_mttf: 100 h
hardware_mttr: 1 h
software_mttf: 100 h
software_mttr: 2 h
hazard_decay: 0.8
repair_decay: 0.9
at: 500 h
faults: 3
sweep:
  perfect_debug: [0.6, 0.7, 0.8, 0.9, 1]
