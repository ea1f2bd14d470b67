# A proxy, three web servers and a pair of databases, spread over two racks.
# Most of the downtime is rack-a, which holds two of the three web servers: move one, and compare.
# `loopbed predict service` gives the promise; `loopbed run --system` drills a real system against it.
title: A web shop in two racks
model: service
tiers:
  proxy: {mttf: 2 y, repair: {dist: lognormal, sigma: 1, mean: 20 min}}
  web: {members: 3, need: 2, mttf: 60 d, repair: 1 h, failover: 5 s, serving: all}
  db:
    members: [db-a, db-b]
    mttf: 180 d
    repair: {dist: gamma, shape: 2, mean: 4 h}
    failover: 30 s
    coverage: 98%
shared:
  rack-a: {takes: [web1, web2, db-a], mttf: 5 y, repair: 8 h}
  rack-b: {takes: [web3, db-b], mttf: 5 y, repair: 8 h}
slo: {availability: 99.9%, per: 30 d}
