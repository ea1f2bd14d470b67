"""A system whose software improves as it is debugged.

An episode ends once the time `at` has passed and enough faults are fixed.
"""

from __future__ import annotations

from collections.abc import Hashable

from loopbed_node.effects import Await, Cancel, Effects, Enter, Finish, Timer, Toss
from loopbed_node.models.episodes.lane import EpisodeMachine, episode_host

_SLOWEST = 1e100
_HARDWARE_FAILS: Effects = [
    Cancel("software_mttf"),
    Enter("hardware-repair"),
    Await("hardware_mttr"),
]


class DebuggingMachine(EpisodeMachine):
    fixed = 0
    watched = False
    #: How many times longer than at first the software now runs, and takes to repair.
    life = repair = 1.0

    def on_start(self) -> Effects:
        return [*self.work(), Timer("at", self.settings["at"])]

    def on_timer(self, name: Hashable) -> Effects:
        if name == "hardware_mttr":
            return self.work()
        if name == "hardware_mttf":
            return _HARDWARE_FAILS[:]
        if name == "software_mttf":
            repair = Await("software_mttr", self.repair)
            return [Cancel("hardware_mttf"), Enter("software-repair"), repair]
        if name == "software_mttr":
            return [Toss("perfect_debug")]
        self.watched = True
        return self.finish()

    def on_toss(self, name: str, yes: bool) -> Effects:
        return [*self.fix(), *self.work(), *self.finish()] if yes else self.work()

    def fix(self) -> Effects:
        self.fixed += 1
        self.life = min(self.life / self.settings["hazard_decay"], _SLOWEST)
        self.repair = min(self.repair / self.settings["repair_decay"], _SLOWEST)
        return [Enter("fixed")]

    def work(self) -> Effects:
        return [Enter("working"), Await("hardware_mttf"), Await("software_mttf", self.life)]

    def finish(self) -> Effects:
        return [Finish()] if self.watched and self.fixed >= self.settings["faults"] else []


HOST = episode_host(DebuggingMachine)
