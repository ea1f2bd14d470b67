"""How long a drill waits for a system to react to a fault that leaves the member its clients.

After a crash, probes fail at once. After a partition they may pass until some timeout of the
system's own runs out, and a drill that has ended by then would count as perfect. So the first such
drill on each role, or member, waits for the whole patience, and the later ones learn from it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.running.orders import Order


def _time_needed(drill: Drill) -> float:
    """If the harm showed only after the mend, nothing tells when it was done."""
    hidden = not drill.outage and (drill.lost or drill.return_outage)
    return drill.watched if hidden else 2 * drill.delay


@dataclass(frozen=True)
class Watches:
    #: The faults that need it.
    faults: Collection[str] = ()
    patience: float = 0.0

    def time_for(self, order: Order, spec: ServiceSpec, drills: Sequence[Drill]) -> float:
        if order.fault not in self.faults:
            return 0.0
        tier = spec.tier_of[order.members[0]]
        alike = [each for each in drills if each.fault == order.fault and each.fail in tier.members]
        if order.aim and any(each.role for each in alike):
            alike = known = [each for each in alike if each.role == order.aim]
        else:
            known = [each for each in alike if each.fail == order.fail]
        if order.kind == "single" and not any(each.watched >= self.patience for each in known):
            return self.patience
        return min(max(map(_time_needed, alike), default=0.0), self.patience)
