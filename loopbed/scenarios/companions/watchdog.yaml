# A watchdog catches nine errors in ten, but can fail itself, and does not always notice.
# It makes the processor last over seven times as long. Whether that is worth its price is another matter.
title: A processor with a watchdog timer
model: watchdog
error_interval: {dist: exponential, mean: 100 h}
detection_time: 1 s
runaway_time: {dist: exponential, mean: 1 h}
coverage: 0.9
watchdog_mttf: 1000 h
watchdog_mttr: 24 h
self_check: 0.8
watchdog_cost: 1
failure_cost: 100
