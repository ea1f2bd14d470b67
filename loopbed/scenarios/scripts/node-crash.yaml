# Node 2 crashes while it backs up node 1, which is dropped at once. Node 1's next request goes
# round to node 3, and the restarted node 2 later finds help itself.
# With --on docker --clock real, its container is really killed.
title: A node crash
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 7 h
script:
  - {at: 30 min, fail: 1}
  - {at: 1 h, crash: 2}
  - {at: 4 h, fail: 1}
  - {at: 5 h, restart: 2}
  - {at: 6 h, fail: 2}
expect:
  - {at: 50 min, node: 1, state: covered}
  - {at: 61 min, node: 1, state: dropped}
  - {at: 2 h, node: 2, state: offline}
  - {at: 4 h 21 min, node: 1, state: covered}
  - {at: 5 h 30 min, node: 2, state: healthy}
  - {at: 6 h 30 min, node: 2, state: covered}
  - {node: 1, downtime: 2 h 40 min}
  - {node: 2, downtime: 4 h}
