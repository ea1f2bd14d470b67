# Nine software repairs in ten fix a fault. Each fix makes the software fail less often, and the
# next fault harder to find. The hardware fails as often as ever.
title: Hardware and software, with imperfect debugging
model: debugging
hardware_mttf: 100 h
hardware_mttr: 1 h
software_mttf: 100 h
software_mttr: 2 h
hazard_decay: 0.8
repair_decay: 0.9
at: 500 h
faults: 3
perfect_debug: 0.9
