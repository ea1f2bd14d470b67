"""A crash: connections are reset, and the member loses what it had in memory."""

from __future__ import annotations

from loopbed_orchestrator.drills.abilities import Parts, Restarts
from loopbed_orchestrator.drills.faults.base import Fault, register


@register
class Kill(Fault[Restarts]):
    name = "kill"
    needs = Restarts
    effect = "It ends at once, and is started anew"
    by_default = True

    def make(self, system: Restarts, parts: Parts) -> None:
        system.crash(parts)

    def why_not_made(self, system: Restarts, parts: Parts) -> str:
        left = system.running(parts)
        return f"still running: {', '.join(left)}" if left else ""

    def undo(self, system: Restarts, parts: Parts) -> None:
        system.restart(parts)
