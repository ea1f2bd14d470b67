# The scenario `watchdog`, written as a diagram. It has the same mttf, and gains a curve of R(t).
title: A processor with a watchdog timer, as a diagram
model: states
events:
  error: {dist: exponential, mean: 100 h}
  detect: 1 s
  crash: {dist: exponential, mean: 1 h}
  dog fails: {dist: exponential, mean: 1000 h}
  mend: {dist: exponential, mean: 24 h}
states:
  watched: {error: {seen: 90%, runaway: 10%}, dog fails: {mending: 80%, unwatched: 20%}}
  mending: {error: runaway, mend: watched}
  unwatched: {error: runaway}
  seen: {detect: watched, dog fails: {seen and mending: 80%, seen in vain: 20%}}
  seen and mending: {detect: runaway, mend: seen}
  seen in vain: {detect: runaway}
  runaway: {crash: failed}
  failed:
down: [failed]
mission: 30 d
