# Node 2's accept goes the long way round a cut link. The link heals, node 2 meets trouble, and its
# abort overtakes the accept, which is then void when it arrives.
title: An abort that overtakes its accept
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: 1
until: 8 h
script:
  - {at: 30 min, cut: [1, 2]}
  - {at: 60 min, fail: 1}
  - {at: 81 min, heal: [1, 2]}
  - {at: 82 min, trouble: 2}
  - {at: 85 min, fail: 1}
expect:
  - {at: 88 min, node: 1, state: dark}
  - {at: 92 min, node: 1, state: dropped-both}
  - {node: 1, downtime: 6 h 5 min}
