"""Asks the user's `leader` command who leads a tier of one copy. Its methods block."""

from __future__ import annotations

import time

from loopbed_core.errors import Invalid
from loopbed_core.models.service import Tier
from loopbed_core.units import format_duration
from loopbed_drills.running.breaking import pause_after, retry
from loopbed_drills.systems.base import System


class Leaders:
    def __init__(self, system: System, tier: Tier) -> None:
        self.system, self.tier = system, tier
        self.command = system.file.leader_of(tier.name)
        self._refusal = ""
        self._two_leaders = self._next_glance = 0.0
        #: When the last look began, if it found two.
        self._two_at: float | None = None
        #: After one wait in vain, no drill waits again until a leader has been seen.
        self._worth_waiting = True

    def _leads(self, member: str) -> bool:
        for name in self.system.names(member):
            self._refusal = self.system.run("leader", self.command, self.system.patience, name)
            if not self._refusal:
                return True
        return False

    def look(self, returned: str = "") -> list[str]:
        """Those that lead. To spare commands, none are named unless the `returned` one is."""
        began, found = time.monotonic(), []
        if not returned or self._leads(returned):
            found = [each for each in self.tier.members if each == returned or self._leads(each)]
        if len(found) > 1:
            # Members are asked in turn, so the lead may only have moved meanwhile.
            found = found if self._leads(found[0]) else found[1:]
        if len(found) > 1:
            self._two_leaders += time.monotonic() - (self._two_at or began)
        self._two_at = time.monotonic() if len(found) > 1 else None
        return found

    def glance(self, returned: str) -> None:
        """While a member returns: look now and then whether it leads beside another."""
        if (began := time.monotonic()) > self._next_glance:
            self.look(returned)
            self._next_glance = time.monotonic() + 2 * pause_after(began)

    def wait_for_one(self) -> list[str]:
        found: list[str] = []

        def why_not() -> str:
            found[:] = self.look()
            return "there is no one leader" if len(found) != 1 and self._worth_waiting else ""

        retry(self.system, why_not)
        self._worth_waiting = len(found) == 1
        return found

    def check(self) -> None:
        """A command that never names anyone is more likely wrong than the system is."""
        if not self.wait_for_one():
            within = format_duration(self.system.patience)
            cause = f"passed for no member of {self.tier.name} in {within}: {self._refusal}"
            raise self.system.not_up(Invalid(cause, "leader"))
        self.time_with_two()

    def wait_while_two(self, returned: str) -> None:
        if len(self.look(returned)) > 1:
            self.wait_for_one()

    def time_with_two(self) -> float:
        """The time with two leaders since this was last asked."""
        seen, self._two_leaders, self._two_at = self._two_leaders, 0.0, None
        return round(seen, 3)
