"""A drill of the kind `deploy`: a rolling restart of a whole tier."""

from __future__ import annotations

import asyncio
import time

from loopbed_core.errors import InfrastructureError
from loopbed_drills.faults.abilities import Parts, Restarts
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
    assert isinstance(system, Restarts)
    system.terminate(parts)
    deadline = time.monotonic() + system.file.grace
    while not (ended := system.ended().keys() >= set(parts)) and time.monotonic() < deadline:
        system.sleep(0.01)
    _start_anew(system, parts)
    return ended


class DeployRun(DrillRun):
    async def _deploy(self, member: str) -> None:
        copy, system = self.copy, self.copy.system
        parts = system.file.parts(member)
        if not system.file.deploy:
            if not await copy.call(_restart, system, parts):
                self.killed.append(member)
            return
        for name in system.names(member):
            await copy.call(system.change, "deploy", system.file.deploy, name)
        # The command cannot start a process of ours, so one that it makes end is started for it.
        deadline, left = time.monotonic() + copy.settle, set(parts)
        while left and time.monotonic() < deadline:
            if ended := left & (await copy.call(system.ended)).keys():
                await copy.call(_start_anew, system, sorted(ended))
                left -= ended
            await asyncio.sleep(0.02)

    async def _break(self) -> bool:
        for member in self.order.members:
            self.down.append(member)
            await self._deploy(member)
            if not await self._await_return():
                return False
            if self.problem:
                break
        return True

    async def _recover(self) -> bool:
        return bool(self.problem) or await self._check_data()
