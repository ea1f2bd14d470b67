"""A lost link: the member runs on, and does not know that it has been replaced."""

from __future__ import annotations

from loopbed_orchestrator.drills.abilities import Links, Parts
from loopbed_orchestrator.drills.faults.base import Fault, register


@register
class Isolate(Fault[Links]):
    name = "isolate"
    needs = Links
    effect = "It runs on, cut off from all its networks"

    def make(self, system: Links, parts: Parts) -> None:
        system.disconnect(parts)

    def why_not_made(self, system: Links, parts: Parts) -> str:
        left = system.connected(parts)
        return f"still connected: {', '.join(left)}" if left else ""

    def undo(self, system: Links, parts: Parts) -> None:
        system.reconnect(parts)
