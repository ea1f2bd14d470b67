"""A partial partition: two members disagree about each other, and the rest see both."""

from __future__ import annotations

from loopbed_orchestrator.drills.abilities import Filters, Parts
from loopbed_orchestrator.drills.faults.base import Victim, register
from loopbed_orchestrator.drills.faults.split import Split


@register
class Cut(Split):
    name = "cut"
    effect = "It and one other member of its tier, drawn at random, cannot reach each other"

    def other_side(self, system: Filters, victim: Victim) -> Parts:
        return victim.peer
