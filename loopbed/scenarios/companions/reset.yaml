# Errors reset a job to its start, and the third reset interrupts it for a recovery.
# Interrupting early is costly, and so is resetting for ever; the output names the best number.
title: The best number of resets
model: reset
init_time: {dist: exponential, mean: 1 s}
local_time: {dist: exponential, mean: 10 s}
connect_time: {dist: exponential, mean: 1 s}
network_time: {dist: exponential, mean: 10 s}
max_resets: 3
reset_cost: 1
interruption_cost: 2
error_mttf: 30 s
connect_failure: 0.2
retry_wait: 2 s
recovery_time: 10 s
