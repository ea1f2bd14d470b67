# Each helper fails in turn and drops the node that it covered, until nobody is left to ask.
# Four single failures, each harmless alone, bring the whole loop down.
title: A cascade
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 7 h
script:
  - {at: 60 min, fail: 1}
  - {at: 90 min, fail: 2}
  - {at: 120 min, fail: 3}
  - {at: 150 min, fail: 4}
expect:
  - {at: 3 h, node: 1, state: dropped}
  - {at: 3 h, node: 2, state: dropped}
  - {at: 3 h, node: 3, state: dropped}
  - {at: 3 h, node: 4, state: refused}
  - {node: 1, downtime: 2 h 35 min}
  - {node: 4, state: healthy}
