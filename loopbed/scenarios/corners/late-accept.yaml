# Node 1 restarts while its request is going round, and then loses both processors. The accept of
# the old request comes first. It must be released, and not be taken for the answer.
title: An accept that comes too late
model: loop
topology: single
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: 1
until: 8 h
script:
  - {at: 0, busy: 2}
  - {at: 0, busy: 3}
  - {at: 60 min, fail: 1}
  - {at: 66 min, crash: 1}
  - {at: 68 min, restart: 1}
  - {at: 72 min, fail: 1}
  - {at: 74 min, fail: 1}
expect:
  - {at: 86 min, node: 1, state: dark}
  - {at: 94 min, node: 1, state: covered-both}
  - {node: 1, downtime: 20 min}
