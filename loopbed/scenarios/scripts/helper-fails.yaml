# Node 2 backs up node 1, then loses a processor of its own and aborts.
# Node 1 does not ask again: it is down until its repair ends. Node 3 covers node 2.
title: A helper that fails
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 6 h
script:
  - {at: 1 h, fail: 1}
  - {at: 2 h, fail: 2}
expect:
  - {at: 90 min, node: 1, state: covered}
  - {at: 2 h 6 min, node: 1, state: dropped}
  - {at: 2 h 11 min, node: 2, state: covered}
  - {node: 1, downtime: 2 h 5 min}
  - {node: 2, downtime: 0}
