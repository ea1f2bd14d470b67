"""A history summed up, with its scenario: all that a checker sees."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_core.drills import Background, Drill, DrillKind, Entry, Latency, Witness
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_drills.checkers.series import Deploys, Failover
from loopbed_drills.history import Halt, Unreached
from loopbed_drills.settings import Settings


class TwoLeaders(NamedTuple):
    tier: str
    #: Whether one of them could not reach its peers.
    cut_off: bool
    seconds: float
    drill: Drill


@dataclass(frozen=True)
class Evidence:
    spec: ServiceSpec
    settings: Settings
    #: Those that have ended, in that order.
    drills: Sequence[Drill] = ()
    cut_off: Sequence[Drill] = ()
    background: Background = field(default_factory=Background)
    quiet_staleness: float = 0.0
    two_leaders: Sequence[TwoLeaders] = ()
    #: The tiers that were seen to have exactly one leader.
    led: Collection[str] = ()
    halt: Halt | None = None
    #: In quiet times.
    latency: Latency | None = None
    made_again: int = 0
    quiet_stalest: Witness | None = None
    #: Those of `drills`.
    timelines: Sequence[list[Entry]] = ()
    unreached: Sequence[Unreached] = ()

    @cached_property
    def tiers(self) -> list[Tier]:
        """Those that faults are made in."""
        return [tier for tier in self.spec.tiers if self.settings.faults_of(tier)]

    @cached_property
    def seen(self) -> list[Drill]:
        """A violation counts even if its drill was cut off."""
        return [*self.drills, *self.cut_off]

    def tiers_of(self, drill: Drill) -> list[Tier]:
        spec = self.spec
        if drill.kind == "shared":
            [taken] = (cause.members for cause in spec.shared if cause.name == drill.fail)
        else:
            taken = tuple(drill.down) if drill.of_a_tier else (drill.fail, *drill.down)
        return list({spec.tier_of[each].name: spec.tier_of[each] for each in taken}.values())

    def of(self, kind: DrillKind, tier: Tier) -> list[Drill]:
        names = tier.members if kind in ("single", "pair") else (tier.name,)
        return [each for each in self.drills if each.kind == kind and each.fail in names]

    def number(self, drill: Drill) -> int | None:
        """From 1; None if it was cut off."""
        return next((n for n, each in enumerate(self.drills, 1) if each is drill), None)

    @cached_property
    def failovers(self) -> list[Failover]:
        spared = [tier for tier in self.tiers if tier.spares]
        same = self.background, self.settings, len(spared)
        return [Failover(tier, self.of("single", tier), *same) for tier in spared]

    @cached_property
    def deploys(self) -> list[Deploys]:
        deployed = [tier for tier in self.spec.tiers if tier.drill and tier.deploys]
        same = self.background, self.settings, len(deployed)
        return [Deploys(tier, self.of("deploy", tier), *same) for tier in deployed]

    @property
    def series(self) -> list[Failover | Deploys]:
        return [*self.failovers, *self.deploys]

    @cached_property
    def flows(self) -> Flows:
        return Flows(self.spec)
