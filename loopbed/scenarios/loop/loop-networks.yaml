# The four networks of Yasui, Nakagawa and Sawa, with the values that their text states.
# Extra links shorten the wait for an answer, so a node less often loses its second processor
# while it waits. The gain is modest here, because trouble at the helper causes most downtime.
# The paper's own tables follow from other values: see loop-tables.
title: The four loop networks
model: loop
nodes: 4
delay: 60 min
lifetime: {dist: gamma, shape: 2, mean: 360 h}
repair_one: 3 h
repair_both: 6 h
backup_mttf: 180 h
acceptance: availability
sweep:
  topology: [single, bypass, two-way, two-way-bypass]
