"""Makes and undoes a fault on members, and sees for itself that both took effect.

These functions block. A fault that fails its check ends the run, since a drill that broke
nothing would count as a perfect failover.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from loopbed_core.drills import Reach
from loopbed_core.errors import InfrastructureError
from loopbed_core.units import format_duration
from loopbed_drills.faults.abilities import Network, UserCommands
from loopbed_drills.faults.base import Fault, Victim, Victims, parts_of
from loopbed_drills.systems.base import System


def pause_after(began: float) -> float:
    """The wait before a command that began then is tried again. A costly one is tried seldom."""
    return min(max(4 * (time.monotonic() - began), 0.1), 2.0)


def retry(system: System, why_not: Callable[[], str]) -> str:
    """Try until `why_not` has nothing to say, for at most the patience. Returns its last word."""
    first = time.monotonic()
    while True:
        began = time.monotonic()
        if not (reason := why_not()) or time.monotonic() >= first + system.patience:
            return reason
        # The first pauses are short, so that a quick restart is quick.
        system.sleep(min(pause_after(began), time.monotonic() - first))


class ActiveFault:
    """One fault on one copy, from the first member that it takes until all are mended."""

    def __init__(self, system: System, fault: Fault[Any]) -> None:
        self.system, self.fault = system, fault
        # Such a member may be back before `alive` has been asked.
        is_brief = (fault.is_instant or system.mends_itself) and fault.needs is not UserCommands
        self.alive = system.file.alive if fault.takes_away and not is_brief else None
        self.victims: list[Victim] = []
        self.reach: Reach | None = None

    @property
    def members(self) -> list[str]:
        return [each.member for each in self.victims]

    def _require(self, why_not: Callable[[], str], failure: str) -> None:
        if reason := retry(self.system, why_not):
            patience = format_duration(self.system.patience)
            raise InfrastructureError(f"{failure} within {patience}: {reason}")

    def _why_not_alive(self, names: Sequence[str], timeout: float) -> str:
        failures = (self.system.run("alive", self.alive, timeout, name) for name in names)
        return next(filter(None, failures), "")

    def _names(self, victims: Victims) -> list[str]:
        """Those that `alive` is asked about."""
        return [name for each in victims for name in each.names] if self.alive else []

    def _add(self, member: str, peer: str | None) -> Victim:
        """What it shares with an earlier victim is broken already."""
        system, file = self.system, self.system.file
        parts = [part for part in file.parts(member) if part not in parts_of(self.victims)]
        named = [name for each in self.victims for name in each.names]
        names = [name for name in system.names(member) if name not in named]
        self.victims.append(Victim(member, parts, names, file.parts(peer) if peer else []))
        return self.victims[-1]

    def _time_for_alive(self, names: Sequence[str]) -> float:
        """How long an `alive` may take before that counts as its failing, as on a frozen member."""
        began = 0.0

        def why_not() -> str:
            nonlocal began
            began = time.monotonic()
            return self._why_not_alive(names, self.system.patience)

        self._require(why_not, "with no fault made, `alive` did not pass")
        return min(1 + 5 * (time.monotonic() - began), self.system.patience)

    def take(self, members: Sequence[str], peers: Mapping[str, str]) -> None:
        """`peers` gives each member that has one another of its tier."""
        system, fault = self.system, self.fault
        victims = [self._add(member, peers.get(member)) for member in members]
        timeout = self._time_for_alive(names := self._names(victims))
        if fault.lasts:
            system.undo_fault = lambda: fault.undo(system, self.victims)
        fault.make(system, victims)

        def why_not() -> str:
            answering = (name for name in names if not self._why_not_alive([name], timeout))
            if name := next(answering, None):
                return f"`alive` still passes for {name}"
            return fault.why_not_made(system, victims)

        self._require(why_not, f"the fault {fault.name} did not land on {', '.join(members)}")
        if fault.is_instant:
            fault.undo(system, victims)
        if issubclass(fault.needs, Network) and isinstance(system, Network):
            self.reach = system.reach()

    def forget_restarted(self) -> None:
        """Members that the system starts again by itself can be taken once more.

        A user's command is never repeated, since it may not be safe to.
        """
        fault = self.fault
        ends_member = (fault.crashes or not fault.lasts) and fault.needs is not UserCommands
        if ends_member and self.system.mends_itself:
            self.victims.clear()

    def mend(self) -> None:
        system, fault, members = self.system, self.fault, ", ".join(self.members)
        if fault.lasts and (reason := fault.why_not_made(system, self.victims)):
            raise InfrastructureError(f"the fault {fault.name} did not hold on {members}: {reason}")
        system.undo_fault = None
        if not fault.is_instant:
            fault.undo(system, self.victims)

        def why_not() -> str:
            names = self._names(self.victims)
            reason = fault.why_not_undone(system, self.victims)
            return reason or self._why_not_alive(names, system.patience)

        self._require(why_not, f"the mend of {fault.name} did not bring {members} back")
