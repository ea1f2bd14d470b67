# Today's numbers: a hop takes 2 ms and a processor lasts two years. A node goes down only if both
# fail within 4 ms, which nobody could wait for; biased injection measures it in seconds.
# Such a figure assumes perfect links and no common cause: see lossy-links for what is left of it.
title: Millisecond links and lifetimes of years
model: loop
nodes: 4
topology: two-way
delay: 2 ms
lifetime: {dist: exponential, mean: 2 y}
repair_one: 3 h
repair_both: 6 h
backup_mttf: never
acceptance: 1
