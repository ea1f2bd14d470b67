"""What drills on a real system saw: all that the orchestrator tells the analysis about them."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

DrillKind = Literal["single", "shared", "pair", "blackout"]


class Drill(Struct, frozen=True, omit_defaults=True):
    """Times are in seconds: failed probes times the time between two."""

    kind: DrillKind
    #: The member that was down first, in a pair; those that were taken, in a blackout.
    down: list[str]
    #: The member; or the shared cause; or the tier, in a blackout.
    fail: str
    fault: str
    outage: float
    return_outage: float
    hang: bool
    #: It was chosen because of a hang, and not drawn, so it does not count towards a mean.
    repeat: bool = False
    #: What else went wrong: a member that did not return, or the last line of `verify`.
    problem: str = ""

    @property
    def cost(self) -> float:
        return self.outage + self.return_outage


class Strip(Struct, frozen=True):
    """A drill's probes, numbered from the fault."""

    drill: Drill
    copy: int
    #: The time between two probes.
    every: float
    probes: int
    #: The first probe that counts towards the return.
    mended: int
    #: Each stretch of failed probes: its first, and how many.
    failed: list[tuple[int, int]]


class Evidence(Struct):
    drills: list[Drill] = []
    #: The drills that apply and are not yet done, in words.
    missing: list[str] = []
    #: Why the drills had to end with no verdict, if they had to.
    halted: Literal["", "noise", "lateness", "hang"] = ""
    cause: str = ""
    notes: list[str] = []
