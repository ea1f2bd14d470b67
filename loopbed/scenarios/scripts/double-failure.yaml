# Node 1 loses its second processor before the answer to its first request arrives.
# It is down for the 4 minutes in between, and then covered for the longer repair.
title: A double failure
model: loop
topology: two-way
delay: 5 min
repair_one: 3 h
repair_both: 6 h
acceptance: state
until: 8 h
script:
  - {at: 60 min, fail: 1}
  - {at: 66 min, fail: 1}
expect:
  - {at: 68 min, node: 1, state: dark}
  - {at: 71 min, node: 1, state: covered-both}
  - {node: 1, state: healthy}
  - {node: 1, downtime: 4 min}
