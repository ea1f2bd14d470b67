# Neighbours help as real nodes would: only while they are healthy and help nobody else.
# The formula takes nodes to be independent, so it is only an approximation here, and the run says
# by how much. Lives are short, to keep it quick; for the paper's, --set lifetime.mean=360h --on sim.
title: Neighbours that help according to their true state
model: loop
nodes: 4
delay: 5 min
lifetime: {dist: gamma, shape: 2, mean: 40 h}
repair_one: 3 h
repair_both: 6 h
acceptance: state
sweep:
  topology: [single, two-way]
