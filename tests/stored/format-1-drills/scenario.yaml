version: 1
title: Two web servers behind a proxy
model: service
tiers:
  proxy:
    mttf: 2 y
    repair: 20 min
  web:
    members: 2
    mttf: 60 d
    repair: 1 h
    failover: 2 s
    serving: all
slo:
  availability: 99.99%
  per: 30 d
