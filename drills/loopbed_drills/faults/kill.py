"""A crash: connections are reset, and the member loses what it had in memory."""

from __future__ import annotations

from typing import TypeVar

from loopbed_drills.faults.abilities import Restarts
from loopbed_drills.faults.base import Fault, Victims, parts_of, register

R = TypeVar("R", bound=Restarts)


class Crash(Fault[R]):
    crashes = True

    def make(self, system: R, victims: Victims) -> None:
        system.crash(parts_of(victims))

    def why_not_made(self, system: R, victims: Victims) -> str:
        left = system.running(parts_of(victims))
        return f"still running: {', '.join(left)}" if left else ""

    def undo(self, system: R, victims: Victims) -> None:
        system.restart(parts_of(victims))


@register
class Kill(Crash[Restarts]):
    name = "kill"
    needs = Restarts
    effect = "It ends at once, and is started anew"
    by_default = True
