"""A fault that comes and goes, and an inspector who looks. An episode ends when it is found."""

from __future__ import annotations

from collections.abc import Hashable

from loopbed_node.effects import Await, Effects, Enter, Finish, Timer
from loopbed_node.models.episodes.lane import EpisodeMachine, episode_host


class InspectionMachine(EpisodeMachine):
    faulty = False

    def on_start(self) -> Effects:
        return [Enter("sound"), Await("fault_mttf"), self.next_visit()]

    def on_timer(self, name: Hashable) -> Effects:
        if name == "interval":
            return self.inspect()
        self.faulty = name == "fault_mttf"
        if self.faulty:
            return [Enter("faulty"), Await("fault_mttr")]
        return [Enter("sound"), Await("fault_mttf")]

    def inspect(self) -> Effects:
        return [Enter("found"), Finish()] if self.faulty else [Enter("passed"), self.next_visit()]

    def next_visit(self) -> Timer:
        return Timer("interval", self.settings["interval"])


HOST = episode_host(InspectionMachine)
