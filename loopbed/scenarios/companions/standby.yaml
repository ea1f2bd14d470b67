# A diagram of your own. One unit works while another stands by, and a repair takes exactly 12 h.
# The repair's clock keeps running when the second unit fails.
title: A unit with a cold standby
model: states
events:
  fail: {dist: exponential, mean: 100 h}
  repair: 12 h
states:
  two: {fail: one}
  one: {fail: none, repair: two}
  none: {repair: one}
down: [none]
mission: 4 d
