"""A freeze: connections stay open and silent, so only a timeout reveals it."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Freezes
from loopbed_drills.faults.base import Fault, Victims, parts_of, register


@register
class Pause(Fault[Freezes]):
    name = "pause"
    needs = Freezes
    effect = "It freezes with its connections open, and later goes on"
    by_default = True

    def make(self, system: Freezes, victims: Victims) -> None:
        system.freeze(parts_of(victims))

    def why_not_made(self, system: Freezes, victims: Victims) -> str:
        left = system.awake(parts_of(victims))
        return f"not frozen: {', '.join(left)}" if left else ""

    def undo(self, system: Freezes, victims: Victims) -> None:
        system.thaw(parts_of(victims))
