# Node 3 is cut off for a moment while node 1's request is on the way to it. It is back in time to
# accept, but node 1 trusts no helper that it has lost since it asked, and releases it at once.
title: A helper that comes and goes
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: 1
until: 5 h
script:
  - {at: 0, busy: 2}
  - {at: 60 min, fail: 1}
  - {at: 61 min, isolate: 3}
  - {at: 63 min, rejoin: 3}
expect:
  - {at: 78 min, node: 1, state: asking}
  - {at: 82 min, node: 1, state: dropped}
  - {node: 1, downtime: 3 h}
