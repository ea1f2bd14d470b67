"""A processor, and beside it a watchdog with a life of its own. An episode ends at failure."""

from __future__ import annotations

from collections.abc import Hashable

from loopbed_node.effects import Await, Effects, Enter, Finish, Toss
from loopbed_node.models.episodes.lane import EpisodeMachine, episode_host


class WatchdogMachine(EpisodeMachine):
    #: Whether the watchdog works.
    watching = False

    def on_start(self) -> Effects:
        return self.work() + self.watch()

    def on_timer(self, name: Hashable) -> Effects:
        if name == "error_interval":
            return [Toss("coverage")] if self.watching else self.run_away()
        if name == "detection_time":
            return self.work() if self.watching else self.run_away()
        if name == "watchdog_mttf":
            self.watching = False
            return [Toss("self_check")]
        if name == "watchdog_mttr":
            return self.watch()
        return [Enter("failed"), Finish()]

    def on_toss(self, name: str, yes: bool) -> Effects:
        if name == "coverage":
            return [Enter("detecting"), Await("detection_time")] if yes else self.run_away()
        return [Enter("mending"), Await("watchdog_mttr")] if yes else [Enter("broken")]

    def work(self) -> Effects:
        return [Enter("working"), Await("error_interval")]

    def run_away(self) -> Effects:
        return [Enter("runaway"), Await("runaway_time")]

    def watch(self) -> Effects:
        self.watching = True
        return [Enter("watching"), Await("watchdog_mttf")]


HOST = episode_host(WatchdogMachine)
