"""A drill of the kind `deploy`: a rolling restart of a whole tier."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence

from loopbed_core.errors import InfrastructureError
from loopbed_drills.faults.abilities import Parts, Restarts, RollsOut, Terminates
from loopbed_drills.history import Mend
from loopbed_drills.running.breaking import retry
from loopbed_drills.running.drill import DrillRun
from loopbed_drills.systems.base import System


def _start_anew(system: System, parts: Parts) -> None:
    assert isinstance(system, Restarts)
    system.crash(parts)
    if left := retry(system, lambda: ", ".join(system.running(parts))):
        raise InfrastructureError(f"a deploy could not end {left}")
    system.restart(parts)


def _restart(system: System, parts: Parts) -> bool:
    """Whether they ended within the grace."""
    assert isinstance(system, Terminates)
    system.terminate(parts)
    deadline = time.monotonic() + system.file.grace
    while not (ended := system.ended().keys() >= set(parts)) and time.monotonic() < deadline:
        system.sleep(0.01)
    _start_anew(system, parts)
    return ended


class DeployRun(DrillRun):
    async def _deploy(self, members: Sequence[str]) -> list[str]:
        """Returns those that had to be killed."""
        copy, system = self.copy, self.copy.system
        parts, command = system.file.parts(*members), system.file.deploy
        if not command and isinstance(system, RollsOut):
            await copy.call(system.roll_out, parts)
            return []
        if not command:
            return [] if await copy.call(_restart, system, parts) else list(members)
        for name in system.names(members[0]) if system.file.deploys_each else [""]:
            await copy.call(system.change, "deploy", command, name)
        # The command cannot start a process of ours, so one that it makes end is started for it.
        deadline, left = time.monotonic() + copy.settle, set(parts)
        while left and time.monotonic() < deadline:
            if ended := left & (await copy.call(system.ended)).keys():
                await copy.call(_start_anew, system, sorted(ended))
                left -= ended
            await asyncio.sleep(0.02)
        return []

    async def _break_and_mend(self) -> None:
        prober, members = self.prober, self.plan.members
        system = self.copy.system
        in_turn = (
            system.file.deploys_each if system.file.deploy else not isinstance(system, RollsOut)
        )
        steps = [(each,) for each in members] if in_turn else [members]
        for step in steps:
            self._note_fault(at := prober.now(), "deploy", self.plan.need.of, step)
            killed = await self._deploy(step)
            prober.note(Mend(*prober.since(at), killed))
            await self._await_return()
