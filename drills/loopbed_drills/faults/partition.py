"""A member loses its peers but not its clients, so a leader may go on saying yes."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Filters, Parts
from loopbed_drills.faults.base import Victim, register
from loopbed_drills.faults.split import Split


@register
class Partition(Split):
    name = "partition"
    effect = "It is cut off from all but the probes and the `clients`"

    def other_side(self, system: Filters, victim: Victim) -> Parts:
        return system.peers(victim.parts)
