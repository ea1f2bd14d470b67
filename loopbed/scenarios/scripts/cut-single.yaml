# With one link cut, no node of a single loop has a way back to any other, so a request is
# refused at once. Compare cut-two-way.
title: A cut link on a single loop
model: loop
topology: single
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 6 h
script:
  - {at: 30 min, cut: [1, 2]}
  - {at: 1 h, fail: 1}
  - {at: 4 h 30 min, heal: [1, 2]}
  - {at: 5 h, fail: 1}
expect:
  - {at: 61 min, node: 1, state: refused}
  - {at: 5 h 21 min, node: 1, state: covered}
  - {node: 1, downtime: 3 h}
