"""A lost link: the member runs on, and does not know that it has been replaced."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Links
from loopbed_drills.faults.base import Fault, Victims, parts_of, register


@register
class Isolate(Fault[Links]):
    name = "isolate"
    needs = Links
    effect = "It runs on, but reaches nobody, and nobody reaches it"

    def make(self, system: Links, victims: Victims) -> None:
        system.disconnect(parts_of(victims))

    def why_not_made(self, system: Links, victims: Victims) -> str:
        left = system.connected(parts_of(victims))
        return f"still connected: {', '.join(left)}" if left else ""

    def undo(self, system: Links, victims: Victims) -> None:
        system.reconnect(parts_of(victims))
