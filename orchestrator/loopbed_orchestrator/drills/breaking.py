"""Makes and undoes a fault on members, and sees for itself that both took effect.

These functions block. A fault that fails its check ends the run, since a drill that broke
nothing would count as a perfect failover.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from loopbed_core.errors import InfrastructureError
from loopbed_core.units import format_duration
from loopbed_orchestrator.drills.faults.base import Fault
from loopbed_orchestrator.drills.systems.base import System


def pause_after(began: float) -> float:
    """The wait before a command that began then is tried again. A costly one is tried seldom."""
    return min(max(4 * (time.monotonic() - began), 0.1), 2.0)


def retry(system: System, why_not: Callable[[], str]) -> str:
    """Try until `why_not` has nothing to say, for at most the patience. Returns its last word."""
    deadline = time.monotonic() + system.patience
    while True:
        began = time.monotonic()
        if not (reason := why_not()) or time.monotonic() >= deadline:
            return reason
        system.sleep(pause_after(began))


class Breakage:
    """One fault on one copy, from the first member that it takes until all are mended."""

    def __init__(self, system: System, fault: Fault[Any]) -> None:
        self.system, self.fault = system, fault
        self.alive = system.file.alive if fault.takes_away else None
        self.members: list[str] = []
        self.parts: list[str] = []

    def _require(self, why_not: Callable[[], str], failure: str) -> None:
        if reason := retry(self.system, why_not):
            patience = format_duration(self.system.patience)
            raise InfrastructureError(f"{failure} within {patience}: {reason}")

    def _why_not_alive(self, names: Sequence[str], timeout: float) -> str:
        failures = (self.system.run("alive", self.alive, timeout, name) for name in names)
        return next(filter(None, failures), "")

    def _names(self, members: Sequence[str]) -> list[str]:
        return [name for each in members for name in self.system.names(each)] if self.alive else []

    def _time_for_alive(self, names: Sequence[str]) -> float:
        """How long an `alive` may take before that counts as its failing, as on a frozen member."""
        began = 0.0

        def why_not() -> str:
            nonlocal began
            began = time.monotonic()
            return self._why_not_alive(names, self.system.patience)

        self._require(why_not, "with no fault made, `alive` did not pass")
        return min(1 + 5 * (time.monotonic() - began), self.system.patience)

    def take(self, members: Sequence[str]) -> None:
        system, fault = self.system, self.fault
        parts = [part for part in system.file.parts(*members) if part not in self.parts]
        names = [name for name in self._names(members) if name not in self._names(self.members)]
        timeout = self._time_for_alive(names)
        self.members += members
        self.parts += parts
        fault.make(system, parts)

        def why_not() -> str:
            answering = (name for name in names if not self._why_not_alive([name], timeout))
            if name := next(answering, None):
                return f"`alive` still passes for {name}"
            return fault.why_not_made(system, parts)

        self._require(why_not, f"the fault {fault.name} did not land on {', '.join(members)}")

    def mend(self) -> None:
        system, fault, members = self.system, self.fault, ", ".join(self.members)
        if fault.lasts and (reason := fault.why_not_made(system, self.parts)):
            raise InfrastructureError(f"the fault {fault.name} did not hold on {members}: {reason}")
        fault.undo(system, self.parts)

        def why_not() -> str:
            names = self._names(self.members)
            reason = fault.why_not_undone(system, self.parts)
            return reason or self._why_not_alive(names, system.patience)

        self._require(why_not, f"the mend of {fault.name} did not bring {members} back")
