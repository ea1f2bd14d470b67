"""A partial partition: two members disagree about each other, and the rest see both."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Filters, Parts
from loopbed_drills.faults.base import Victim, register
from loopbed_drills.faults.split import Split


@register
class Cut(Split):
    name = "cut"
    effect = "It and one other member of its tier, drawn at random, cannot reach each other"
    needs_peer = True

    def other_side(self, system: Filters, victim: Victim) -> Parts:
        return victim.peer
