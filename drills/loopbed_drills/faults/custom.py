"""A fault that the system file defines under `commands`."""

from __future__ import annotations

from pydantic import Field

from loopbed_drills.faults.abilities import UserCommands
from loopbed_drills.faults.base import Fault, Victims
from loopbed_drills.faults.quick_restart import QuickRestart
from loopbed_drills.keys import GivenCommand, Keys, OptionalCommand


class FaultCommands(Keys):
    break_: GivenCommand = Field(alias="break")
    mend: GivenCommand
    landed: OptionalCommand = None

    def by_key(self) -> dict[str, GivenCommand]:
        given = {"break": self.break_, "mend": self.mend, "landed": self.landed}
        return {key: command for key, command in given.items() if command}


def _names(victims: Victims) -> list[str]:
    return [name for each in victims for name in each.names]


class Custom(Fault[UserCommands]):
    needs = UserCommands
    by_default = True
    # What a user's command crashes, a supervisor may well start again before the `mend`.
    lasts = False

    def __init__(self, name: str, commands: FaultCommands) -> None:
        #: The `key` is that of its commands.
        self.name = self.key = name
        self.has_landed = commands.landed is not None
        # `landed` is for a fault that leaves its member answering.
        self.takes_away = not self.has_landed

    def make(self, system: UserCommands, victims: Victims) -> None:
        for name in _names(victims):
            system.run_break(self.key, name)

    def why_not_made(self, system: UserCommands, victims: Victims) -> str:
        for name in _names(victims) if self.has_landed else []:
            if failure := system.run_landed(self.key, name):
                return failure
        return ""

    def undo(self, system: UserCommands, victims: Victims) -> None:
        for name in _names(victims):
            system.run_mend(self.key, name)

    def why_not_undone(self, system: UserCommands, victims: Victims) -> str:
        for name in _names(victims) if self.has_landed else []:
            if not system.run_landed(self.key, name):
                return f"`landed` still passes for {name}"
        return ""


class CustomQuickRestart(Custom):
    """On a system that already runs: the user's own `kill`, mended at once."""

    by_default, is_instant, crashes, vouched_by = False, True, True, "kill"

    def __init__(self, kill: FaultCommands) -> None:
        super().__init__("kill", kill)
        self.name = QuickRestart.name
