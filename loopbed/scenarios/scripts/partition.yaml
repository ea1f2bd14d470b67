# Node 3 is cut off from the rest. It runs on, but has nobody to ask; node 2 finds help past it.
# After it rejoins, it is backed up again.
# With --on docker --clock real, its container is really disconnected.
title: A partition
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 7 h
script:
  - {at: 30 min, isolate: 3}
  - {at: 1 h, fail: 3}
  - {at: 90 min, fail: 2}
  - {at: 5 h, rejoin: 3}
  - {at: 6 h, fail: 3}
expect:
  - {at: 45 min, node: 3, state: healthy}
  - {at: 61 min, node: 3, state: refused}
  - {at: 2 h, node: 2, state: covered}
  - {at: 6 h 30 min, node: 3, state: covered}
  - {node: 2, downtime: 0}
  - {node: 3, downtime: 3 h}
