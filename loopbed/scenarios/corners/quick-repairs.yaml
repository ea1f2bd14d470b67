# A repair is shorter than a hop, and node 1 fails again at once: after an accept, and then after
# a timeout. Nothing that is left from one cycle may leak into the next.
title: Failures on the heels of repairs
model: loop
topology: two-way
delay: 5 min
repair_one: 1 min
repair_both: 1 min
acceptance: 1
until: 3 h
script:
  - {at: 20 min, fail: 1}
  - {at: 32 min, fail: 1}
  - {at: 33 min, fail: 1}
  - {at: 35 min, cut: [1, 2]}
  - {at: 40 min, heal: [1, 2]}
  - {at: 74 min, fail: 1}
  - {at: 77 min, cut: [1, 2]}
expect:
  - {at: 70 min, node: 1, state: dark}
  - {at: 110 min, node: 1, state: asking}
  - {node: 1, state: healthy}
  - {node: 1, downtime: 41 min}
