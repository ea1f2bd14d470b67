"""A freeze: connections stay open and silent, so only a timeout reveals it."""

from __future__ import annotations

from loopbed_orchestrator.drills.abilities import Freezes, Parts
from loopbed_orchestrator.drills.faults.base import Fault, register


@register
class Pause(Fault[Freezes]):
    name = "pause"
    needs = Freezes
    effect = "It freezes with its connections open, and later goes on"
    by_default = True

    def make(self, system: Freezes, parts: Parts) -> None:
        system.freeze(parts)

    def why_not_made(self, system: Freezes, parts: Parts) -> str:
        left = system.awake(parts)
        return f"not frozen: {', '.join(left)}" if left else ""

    def undo(self, system: Freezes, parts: Parts) -> None:
        system.thaw(parts)
