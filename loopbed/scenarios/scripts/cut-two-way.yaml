# The same cut as in cut-single costs a two-way loop no downtime: the request and its answer go
# the long way round, three hops each.
title: A cut link on a two-way loop
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 6 h
script:
  - {at: 30 min, cut: [1, 2]}
  - {at: 1 h, fail: 1}
  - {at: 4 h 45 min, heal: [1, 2]}
  - {at: 5 h, fail: 1}
expect:
  - {at: 89 min, node: 1, state: asking}
  - {at: 91 min, node: 1, state: covered}
  - {at: 5 h 11 min, node: 1, state: covered}
  - {node: 1, downtime: 0}
