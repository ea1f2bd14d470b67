title: Three etcd members
model: service
tiers:
  etcd: {members: 3, need: 2, mttf: 180 d, repair: 1 h, failover: 4 s}
slo: {availability: 99.99%, per: 30 d}
