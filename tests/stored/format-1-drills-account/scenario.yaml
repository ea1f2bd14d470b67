version: 1
title: service
model: service
tiers:
  web:
    members: 2
    mttf: 30 d
    repair: 30 min
    failover: 1 s
    serving: all
    data_loss: 0 s
