title: Two web servers on Kubernetes
model: service
tiers:
  web: {members: ["web#1", "web#2"], serving: all, mttf: 60 d, repair: 10 min, failover: 6 s}
slo: {availability: 99.99%, per: 30 d}
