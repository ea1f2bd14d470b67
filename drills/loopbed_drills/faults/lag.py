"""A slow link: the member answers, but late, which its health checks may not mind."""

from __future__ import annotations

from loopbed_core.units import format_duration
from loopbed_drills.faults.abilities import Delays
from loopbed_drills.faults.base import Fault, Settings, Victims, parts_of, register
from loopbed_drills.keys import PositiveDuration


class LagSettings(Settings):
    by: PositiveDuration = 0.2


@register
class Lag(Fault[Delays]):
    name = "lag"
    needs = Delays
    effect = "Every packet that it sends is late `by` a time, 200 ms by default"
    takes_away = False
    settings: LagSettings = LagSettings()

    def make(self, system: Delays, victims: Victims) -> None:
        system.delay(parts_of(victims), self.settings.by)

    def why_not_made(self, system: Delays, victims: Victims) -> str:
        late = system.reach().late
        for host in map(system.host, parts_of(victims)):
            if host not in late:
                return f"no packet from {host} arrived"
            if late[host] < 0.9 * self.settings.by:
                return f"a packet from {host} took only {format_duration(late[host], 2)}"
        return ""

    def undo(self, system: Delays, victims: Victims) -> None:
        system.heal()
