# Nobody can help, so node 1's request goes right round the loop and comes back as a refusal.
# The node is then down for its whole repair. Once node 4 is free, the next request is accepted.
title: All neighbours busy
model: loop
topology: single
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 6 h
script:
  - {at: 0, busy: 2}
  - {at: 0, busy: 3}
  - {at: 0, busy: 4}
  - {at: 1 h, fail: 1}
  - {at: 5 h, free: 4}
  - {at: 5 h, fail: 1}
expect:
  - {at: 79 min, node: 1, state: asking}
  - {at: 81 min, node: 1, state: refused}
  - {at: 5 h 21 min, node: 1, state: covered}
  - {node: 1, downtime: 3 h}
