"""What `partition` and `cut` share: packets between two sides vanish."""

from __future__ import annotations

from abc import abstractmethod

from loopbed_drills.faults.abilities import Filters, Parts
from loopbed_drills.faults.base import Fault, Victim, Victims


class Split(Fault[Filters]):
    needs = Filters
    takes_away = False

    @abstractmethod
    def other_side(self, system: Filters, victim: Victim) -> Parts: ...

    def make(self, system: Filters, victims: Victims) -> None:
        for victim in victims:
            system.block(victim.parts, self.other_side(system, victim))

    def why_not_made(self, system: Filters, victims: Victims) -> str:
        reach = system.reach()
        for victim in victims:
            if not (others := self.other_side(system, victim)):
                return f"there is nothing to part {victim.member} from"
            for own in map(system.host, victim.parts):
                for other in map(system.host, others):
                    if reach.talk(own, other):
                        return f"{own} and {other} still reach each other"
        return ""

    def undo(self, system: Filters, victims: Victims) -> None:
        system.heal()
