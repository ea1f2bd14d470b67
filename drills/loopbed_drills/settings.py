"""What running and the checkers agree on: a run's settings, and the drills that a verdict needs."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from loopbed_core.drills import DrillKind, Role
from loopbed_core.models.service import Tier

#: With this share of probes sent late, their outages cannot be trusted.
LATE_SHARE = 0.05


@dataclass(frozen=True)
class Settings:
    """From the system file and the options."""

    #: By each tier that is drilled: the faults that it meets, with their shares.
    faults: Mapping[str, Mapping[str, float]]
    #: The faults that the probe must be shown to notice.
    blackouts: Sequence[str]
    every: float
    timeout: float
    settle: float
    patience: float
    background: float
    tolerance: float
    rarest: float
    seed: int = 0
    cycles: int | None = None
    #: The tiers that have a `leader` command.
    led: Collection[str] = ()
    #: The faults under which a member keeps its clients.
    partial_faults: Collection[str] = ()
    #: Those that lose a member's memory; that the system may mend by itself; and of which nothing
    #: shows that they land.
    crashes: Collection[str] = ()
    fleeting: Collection[str] = ()
    unchecked: Collection[str] = ()
    #: Those that are undone as soon as they have landed.
    instant: Collection[str] = ()
    #: The faults that would try the data and are not made, each with the reason.
    left_out: Mapping[str, str] = field(default_factory=dict)
    #: Whether writes are read back, and whether a read can show one twice.
    reads: bool = False
    counts_duplicates: bool = False
    verifies: bool = False
    #: If it is no copy, only one member is broken at a time, and a violation ends the run at once.
    is_copy: bool = True
    #: Whether the system file vouches for the probe.
    vouched: bool = False
    #: Whether one drill of another run is repeated, and no more.
    once: bool = False

    def count(self, seconds: float) -> int:
        """The probes that are sent in so long."""
        return math.ceil(seconds / self.every - 1e-6)

    def seconds(self, probes: int) -> float:
        return round(probes * self.every, 9)

    def faults_of(self, tier: Tier) -> Mapping[str, float]:
        return self.faults.get(tier.name, {})

    def without(self, tier: str, fault: str) -> Settings:
        """A tier that is left with no fault meets those of the blackouts."""
        if fault not in self.faults.get(tier, {}):
            return self
        rest = {name: share for name, share in self.faults[tier].items() if name != fault}
        rest = rest or dict.fromkeys(self.blackouts, 1.0)
        shares = {name: share / sum(rest.values()) for name, share in rest.items()}
        return replace(self, faults={**self.faults, tier: shares})


class Need(NamedTuple):
    """A drill that the verdict lacks. What is left open is drawn at random."""

    kind: DrillKind
    #: The tier, or the shared cause.
    of: str
    fault: str | None = None
    role: Role | None = None
    #: The one member; or a pair, in the order in which it is broken.
    members: tuple[str, ...] = ()
    survey: bool = False
    repeat: bool = False


class Advice(NamedTuple):
    #: How many of each, the most urgent first. Those under way are among them.
    needs: Mapping[Need, int]
    #: Whether the verdict is known, so that drills under way need not end.
    is_settled: bool = False
    #: Whether the survey or the resolution is still to be reached.
    is_short: bool = False
