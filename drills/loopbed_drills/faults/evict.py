"""A pod is taken away for good, and a new one with an empty disk takes its place."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Evicts
from loopbed_drills.faults.base import Fault, Victims, parts_of, register


@register
class Delete(Fault[Evicts]):
    name = "delete"
    needs = Evicts
    effect = "Its pod is deleted with no time to end, and a new one takes its place"
    lasts = False

    def make(self, system: Evicts, victims: Victims) -> None:
        system.delete(parts_of(victims))

    def why_not_made(self, system: Evicts, victims: Victims) -> str:
        left = system.staying(parts_of(victims))
        return f"still there: {', '.join(left)}" if left else ""

    def undo(self, system: Evicts, victims: Victims) -> None:
        """The system replaces it by itself."""


@register
class Evict(Delete):
    name = "evict"
    effect = "Its pod is evicted as in a drain, as soon as a disruption budget allows that"
    vouched_by = "delete"

    def make(self, system: Evicts, victims: Victims) -> None:
        system.evict(parts_of(victims))
