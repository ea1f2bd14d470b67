"""A disk that is slow, or stuck: the member answers all that needs no sync, health checks too."""

from __future__ import annotations

import math

from loopbed_drills.faults.abilities import HoldsSyncs, Parts
from loopbed_drills.faults.base import Fault, Victims, parts_of, register
from loopbed_drills.faults.lag import LagSettings


class HeldSyncs(Fault[HoldsSyncs]):
    needs = HoldsSyncs
    takes_away = False

    @property
    def seconds(self) -> float:
        return math.inf

    def why_in_vain(self, system: HoldsSyncs, parts: Parts) -> str:
        return system.why_no_syncs(parts)

    def make(self, system: HoldsSyncs, victims: Victims) -> None:
        system.hold_syncs(parts_of(victims), self.seconds)

    def why_not_made(self, system: HoldsSyncs, victims: Victims) -> str:
        free = [part for part in parts_of(victims) if system.sync_delay(part) < self.seconds]
        return f"syncs are not held: {', '.join(free)}" if free else ""

    def undo(self, system: HoldsSyncs, victims: Victims) -> None:
        system.hold_syncs(parts_of(victims), 0)


@register
class SlowDisk(HeldSyncs):
    name = "slow-disk"
    effect = "Each sync takes longer `by` a time, 200 ms by default"
    settings: LagSettings = LagSettings()

    @property
    def seconds(self) -> float:
        return self.settings.by


@register
class StuckDisk(HeldSyncs):
    name = "stuck-disk"
    effect = "No sync returns until the mend"
