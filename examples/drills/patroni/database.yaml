title: PostgreSQL under Patroni
model: service
tiers:
  # Patroni's least ttl is 20 s. Replication is asynchronous, so the last writes may be lost.
  pg: {members: 2, mttf: 180 d, repair: 1 h, failover: 30 s, data_loss: 1 s}
  proxy: {mttf: 2 y, repair: 20 min, drill: false}
  etcd: {mttf: 2 y, repair: 20 min, drill: false}
slo: {availability: 99.99%, per: 30 d}
