# Today's figures, with links that lose messages. One lost hop in 1,000 takes the unavailability
# from 4e-21 to 7e-7, since a node that hears nothing is down for its whole repair. Each retry wins
# back almost three nines. Try: loopbed solve lossy-links --for retries --target unavailability=1e-9
title: Lossy links, and what retries buy
model: loop
nodes: 4
topology: two-way
delay: 2 ms
lifetime: {dist: exponential, mean: 2 y}
repair_one: 3 h
repair_both: 6 h
backup_mttf: never
acceptance: 1
sweep:
  loss: [0.0001, 0.001]
  retries: [0, 1, 3]
