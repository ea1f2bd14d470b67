"""The records of `history.jsonl`: what was done to each copy, and what was seen of it.

Times are seconds on the copy's own clock. A record follows all probes that were sent before it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from msgspec import Struct

from loopbed_core.drills import DrillKind, Reach, Role

#: What has `failed` surely had no effect.
Outcome = Literal["ok", "failed", "unknown"]
#: Each has its first number and its last.
Ranges = list[tuple[int, int]]


def as_ranges(numbers: Iterable[int]) -> Ranges:
    """Of distinct numbers in order."""
    found = np.fromiter(numbers, np.int64)
    ends = np.flatnonzero(np.diff(found) != 1)
    firsts, lasts = [*found[:1], *found[ends + 1]], [*found[ends], *found[-1:]]
    return [(int(first), int(last)) for first, last in zip(firsts, lasts, strict=True)]


class Event(Struct, frozen=True, omit_defaults=True, gc=False, tag_field="kind", tag=str.lower):
    copy: int
    at: float
    took: float


class Start(Event, frozen=True):
    """A new copy is up. Its first probe leaves `at` this time."""

    #: The same time on the wall clock, in ISO 8601.
    began: str
    #: The writes that were acknowledged while it came up.
    written: Ranges = []


class Request(Event, frozen=True):
    outcome: Outcome
    number: int
    error: str = ""
    #: Whether loopbed sent it behind its schedule.
    late: bool = False


class Write(Request, frozen=True):
    """A request that stores its number."""


class Read(Event, frozen=True):
    outcome: Outcome
    numbers: Ranges = []
    #: Those that it gave more than once.
    repeated: Ranges = []
    error: str = ""
    #: If it looks for lost writes: the number of the first write that it need not show.
    before: int | None = None
    #: Below this it gave what the last read gave, and `numbers` leaves that out.
    same_below: int | None = None


class Fault(Event, frozen=True):
    """It was made `at` this time, and `took` so long to land. The first one begins a drill."""

    drill: DrillKind
    #: As in a drill's JSON.
    fail: str
    fault: str
    members: list[str]
    role: Role | None = None
    survey: bool = False
    repeat: bool = False
    #: The drawn wait before it, as a share of the longest.
    wait: float = 0.0
    #: How long the failover was given; and how long the fault was to be held in any case.
    hold: float = 0.0
    watch: float = 0.0
    reach: Reach | None = None
    #: The member at the other end of a `cut`.
    peer: str = ""


class Mend(Event, frozen=True):
    #: In a deploy: the members that did not end within the grace.
    killed: list[str] = []


class Ready(Event, frozen=True):
    """The mended members are back; or one has ended; or they run, and patience is over."""

    outcome: Outcome
    error: str = ""


class Verify(Event, frozen=True):
    outcome: Outcome
    error: str = ""


class Leader(Event, frozen=True):
    tier: str
    #: Those that said that they lead.
    members: list[str]


class Logged(Event, frozen=True):
    """A line that is not usual in quiet times, with the count of those like it in its drill."""

    source: str
    text: str
    count: int = 1


class Hang(Event, frozen=True):
    """Probes were still failing when patience was over."""


class End(Event, frozen=True):
    """A drill with no end was cut off."""

    #: Whether other copies ran that could be retired.
    crowded: bool = False


class Halt(Event, frozen=True):
    """The run could not go on."""

    reason: Literal["noise", "lateness", "hang"]
    error: str


class Unreached(Event, frozen=True):
    """What a fault does not reach in a tier."""

    tier: str
    fault: str
    #: Why it would do nothing there, so that it is left out; or else something that it spares.
    error: str = ""
    spared: str = ""


Record = (
    Start
    | Request
    | Write
    | Read
    | Fault
    | Mend
    | Ready
    | Verify
    | Leader
    | Logged
    | Hang
    | End
    | Halt
    | Unreached
)
