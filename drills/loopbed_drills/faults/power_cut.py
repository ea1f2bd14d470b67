"""A crash of the member's machine, which takes the kernel's unwritten data with it."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Parts, PowerCuts
from loopbed_drills.faults.base import Victims, parts_of, register
from loopbed_drills.faults.kill import Crash


@register
class PowerCut(Crash[PowerCuts]):
    name = "power-cut"
    needs = PowerCuts
    effect = "As `kill`, and what it wrote beneath `$DIR` and did not sync is gone"
    by_default = only_for_data = True
    vouched_by = "kill"

    def why_in_vain(self, system: PowerCuts, parts: Parts) -> str:
        return system.why_no_writes(parts)

    def spared(self, system: PowerCuts, parts: Parts) -> str:
        return system.out_of_reach(parts)

    def make(self, system: PowerCuts, victims: Victims) -> None:
        system.cut_power(parts_of(victims))
