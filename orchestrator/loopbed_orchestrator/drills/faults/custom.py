"""A fault that the system file defines under `commands`."""

from __future__ import annotations

from pydantic import Field

from loopbed_orchestrator.drills.abilities import Parts, UserCommands
from loopbed_orchestrator.drills.faults.base import Fault
from loopbed_orchestrator.drills.keys import GivenCommand, Keys, OptionalCommand


class FaultCommands(Keys):
    break_: GivenCommand = Field(alias="break")
    mend: GivenCommand
    landed: OptionalCommand = None

    def by_key(self) -> dict[str, GivenCommand]:
        given = {"break": self.break_, "mend": self.mend, "landed": self.landed}
        return {key: command for key, command in given.items() if command}


class Custom(Fault[UserCommands]):
    needs = UserCommands
    by_default = True
    # What a user's command crashes, a supervisor may well start again before the `mend`.
    lasts = False

    def __init__(self, name: str, commands: FaultCommands) -> None:
        self.name = name
        self.has_landed = commands.landed is not None
        # `landed` is for a fault that leaves its member answering.
        self.takes_away = not self.has_landed

    def make(self, system: UserCommands, parts: Parts) -> None:
        for part in parts:
            system.run_break(self.name, part)

    def why_not_made(self, system: UserCommands, parts: Parts) -> str:
        for part in parts if self.has_landed else []:
            if failure := system.run_landed(self.name, part):
                return failure
        return ""

    def undo(self, system: UserCommands, parts: Parts) -> None:
        for part in parts:
            system.run_mend(self.name, part)

    def why_not_undone(self, system: UserCommands, parts: Parts) -> str:
        for part in parts if self.has_landed else []:
            if not system.run_landed(self.name, part):
                return f"`landed` still passes for {part}"
        return ""
