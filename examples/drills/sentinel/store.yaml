title: Redis with Sentinel
model: service
tiers:
  db: {members: 3, need: 2, mttf: 180 d, repair: 1 h, failover: 7 s, data_loss: 100 ms}
slo: {availability: 99.99%, per: 30 d}
