# Node 1's first request is lost, and so is the accept of its second. The third attempt
# is answered. Later both retries are lost too, and the node repairs itself with no helper.
title: Lost messages and retries
model: loop
topology: two-way
delay: 5 min
timeout: 15 min
retries: 2
repair_one: 3 h
repair_both: 6 h
acceptance: 1
until: 9 h
script:
  - {at: 30 min, lose: [1, 2]}
  - {at: 30 min, lose: [2, 1]}
  - {at: 1 h, fail: 1}
  - {at: 4 h 50 min, lose: [1, 2]}
  - {at: 4 h 50 min, lose: [1, 2]}
  - {at: 4 h 50 min, lose: [1, 2]}
  - {at: 5 h, fail: 1}
expect:
  - {at: 98 min, node: 1, state: asking}
  - {at: 102 min, node: 1, state: covered}
  - {at: 5 h 43 min, node: 1, state: asking}
  - {at: 5 h 47 min, node: 1, state: refused}
  - {node: 1, downtime: 3 h}
