"""A crash: connections are reset, and the member loses what it had in memory."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Restarts
from loopbed_drills.faults.base import Fault, Victims, parts_of, register


@register
class Kill(Fault[Restarts]):
    name = "kill"
    needs = Restarts
    effect = "It ends at once, and is started anew"
    by_default = crashes = True

    def make(self, system: Restarts, victims: Victims) -> None:
        system.crash(parts_of(victims))

    def why_not_made(self, system: Restarts, victims: Victims) -> str:
        left = system.running(parts_of(victims))
        return f"still running: {', '.join(left)}" if left else ""

    def undo(self, system: Restarts, victims: Victims) -> None:
        system.restart(parts_of(victims))
