"""A job that goes through its stages while errors reset it. An episode ends when it succeeds."""

from __future__ import annotations

from collections.abc import Hashable

from loopbed_node.effects import Await, Cancel, Effects, Enter, Finish, Toss
from loopbed_node.models.episodes.lane import EpisodeMachine, episode_host

_STATES = {
    "init_time": "init",
    "local_time": "local",
    "connect_time": "connecting",
    "retry_wait": "waiting",
    "network_time": "network",
}
_NEXT = {"init_time": "local_time", "local_time": "connect_time", "retry_wait": "connect_time"}


class ResetMachine(EpisodeMachine):
    #: The resets since the job began or was last interrupted, and the key of its stage.
    resets = 0
    stage = ""

    def on_start(self) -> Effects:
        return [*self.begin("init_time"), Await("error_mttf")]

    def on_timer(self, name: Hashable) -> Effects:
        if name in _NEXT:
            return self.begin(_NEXT[name])
        if name == "connect_time":
            return [Toss("connect_failure")]
        if name == "error_mttf":
            return self.on_error()
        return self.on_start() if name == "recovery_time" else [Enter("done"), Finish()]

    def on_toss(self, name: str, yes: bool) -> Effects:
        return self.begin("retry_wait" if yes else "network_time")

    def on_error(self) -> Effects:
        self.resets += 1
        stop: Effects = [Cancel(self.stage), Enter("reset")]
        if self.resets != self.settings["max_resets"]:
            return stop + self.on_start()
        self.resets = 0
        return [*stop, Enter("interrupted"), Await("recovery_time")]

    def begin(self, stage: str) -> Effects:
        self.stage = stage
        return [Enter(_STATES[stage]), Await(stage)]


HOST = episode_host(ResetMachine)
