# The link is cut while node 1's request is on it. No answer comes, so after twice the time round
# the loop the node takes silence for a refusal. By then it has lost its other processor too.
title: A lost request
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 8 h
script:
  - {at: 60 min, fail: 1}
  - {at: 62 min, cut: [1, 2]}
  - {at: 70 min, heal: [1, 2]}
  - {at: 80 min, fail: 1}
expect:
  - {at: 98 min, node: 1, state: dark}
  - {at: 102 min, node: 1, state: refused-both}
  - {node: 1, downtime: 6 h 20 min}
