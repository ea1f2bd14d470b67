"""Drills on a real system, as a run's folder stores them summed up."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

from msgspec import Struct, field

DrillKind = Literal["single", "shared", "pair", "blackout", "deploy"]
Role = Literal["leader", "follower"]


#: Counts of probes by their latency. Each bin is 2% wider than the last.
Histogram = dict[int, int]
_BIN = 1.02


def histogram(latencies: Iterable[float]) -> Histogram:
    return dict(Counter(round(math.log(each, _BIN)) for each in latencies if each > 0))


class Latency(Struct, frozen=True):
    """Of served probes, in seconds."""

    median: float
    p99: float

    @classmethod
    def of(cls, counts: Histogram) -> Latency | None:
        if not (bins := sorted(counts)):
            return None
        totals = list(itertools.accumulate(counts[each] for each in bins))
        found = (bins[bisect_left(totals, share * totals[-1])] for share in (0.5, 0.99))
        return cls(*(float(f"{_BIN**each:.3g}") for each in found))


#: The host that the probes come from.
PROBES = "the probes"


class Reach(Struct, frozen=True, omit_defaults=True):
    """Who could reach whom while a fault of the network held."""

    hosts: list[str]
    #: Each is a sender and a receiver that its packets did not reach.
    lost: list[tuple[str, str]] = []
    #: By sender: the seconds that its quickest packet took, for those that were delayed.
    late: dict[str, float] = {}

    def talk(self, one: str, other: str) -> bool:
        """Whether packets pass between them in either direction."""
        both_there = one in self.hosts and other in self.hosts
        return both_there and not ((one, other) in self.lost and (other, one) in self.lost)


class Witness(Struct, frozen=True, omit_defaults=True):
    """A write that shows a flaw. Times are in seconds from the drill's fault."""

    number: int
    #: None if it never was.
    acknowledged: float | None
    #: When a read that lacked it began, if it was stale.
    read: float | None = None


class Drill(Struct, frozen=True, omit_defaults=True):
    """Times are in seconds: failed probes times the time between two."""

    kind: DrillKind
    #: The member that was down first, in a pair; those that were taken, in a blackout or deploy.
    down: list[str]
    #: The member; or the shared cause; or the tier, in a blackout or deploy.
    fail: str
    fault: str
    outage: float
    return_outage: float
    hang: bool
    #: It was chosen and not drawn, as after a hang, so it does not count towards a mean.
    repeat: bool = False
    #: It is the first of its row, or confirms that; if its member has a spare, it is held long.
    survey: bool = False
    #: What showed that a member, though it ran, was not back when patience was over.
    not_back: str = ""
    #: What else went wrong: a member that did not return, or the last line of `verify`.
    problem: str = ""
    #: With a factory, the default is written out too.
    role: Role | None = field(default_factory=lambda: None)
    #: The member at the other end of a `cut`.
    peer: str = ""
    #: How many probes the two outages were counted over; and those that failed, by cause.
    probes: int = 0
    errors: dict[str, int] = field(default_factory=lambda: {})  # noqa: PIE807
    #: The probes of the time that the fault was held after its outage, and those that failed.
    #: For a hang, they are those of the second half of the patience.
    held: int = 0
    held_failed: int = 0
    #: Those failures by each stretch of `settle` that had any.
    held_errors: list[int] = []
    #: If outages came again and again under the fault: the share of probes that failed.
    recurring: float = 0.0
    #: For how long two members were seen to lead.
    two_leaders: float = 0.0
    #: For a blackout: how long probes went on passing. Else when a late outage began.
    delay: float = 0.0
    #: Whether they passed throughout a blackout.
    blind: bool = False
    #: For how long the fault was held in any case, to see whether probes would fail.
    watched: float = 0.0
    reach: Reach | None = None
    #: In a deploy: the members that did not end within the grace.
    killed: list[str] = []
    latency: Latency | None = None
    #: The longest that a served probe took.
    slowest: float | None = None
    #: If writes were read back: those acknowledged since the last drill, and those now missing.
    acknowledged: int | None = None
    lost: int | None = None
    #: Of those: the ones that were missing while the member was down.
    lost_while_down: int = 0
    duplicates: int | None = None
    staleness: float | None = None
    lost_writes: list[Witness] = []
    duplicate_writes: list[Witness] = []
    stale_write: Witness | None = None
    #: Why no read could be trusted while the member was down.
    unread: str = ""
    #: The wall-clock time of the fault, in ISO 8601.
    began: str = ""

    @property
    def of_a_tier(self) -> bool:
        """Whether `fail` is a tier, which the model never lets hang."""
        return self.kind in ("blackout", "deploy")

    @property
    def fault_in_words(self) -> str:
        return f"{self.fault} from {self.peer}" if self.peer else self.fault

    @property
    def went_wrong(self) -> bool:
        """In any way but its cost."""
        flaws = self.hang, self.problem, self.not_back, self.blind, self.recurring
        return any((*flaws, self.lost, self.duplicates, self.unread))

    @property
    def cost(self) -> float:
        return self.outage + self.return_outage


class Background(Struct, frozen=True):
    """The probes that were sent with no fault made."""

    probes: int = 0
    failed: int = 0
    #: Runs of consecutive failures.
    bursts: int = 0
    #: Why the last one failed.
    cause: str = ""

    @property
    def share(self) -> float:
        return self.failed / max(self.probes, 1)

    def __add__(self, later: Background) -> Background:
        return Background(
            self.probes + later.probes,
            self.failed + later.failed,
            self.bursts + later.bursts,
            later.cause or self.cause,
        )


class Entry(Struct, frozen=True, omit_defaults=True):
    """A line of a drill's timeline."""

    #: In seconds from the fault.
    at: float
    text: str
    #: The process or service that logged it; nothing if loopbed did or saw it.
    source: str = ""
    #: How many lines like it were logged.
    count: int = 1
    #: Where there is no room for all, those of the lowest rank are shown.
    rank: int = 0


def most_telling(entries: Sequence[Entry], most: int = 12) -> list[Entry]:
    """In their own order."""
    kept = sorted(range(len(entries)), key=lambda place: entries[place].rank)[:most]
    return [entries[place] for place in sorted(kept)]


class DrillRecord(Struct, frozen=True):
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
    #: The probes since this copy's last drill, and their latencies.
    background: Background = Background()
    quiet: Histogram = {}
    #: Each stretch of probes that were served, but took longer than `slow_from` seconds.
    slow: list[tuple[int, int]] = []
    slow_from: float = 0.0
    #: The first probe after redundancy was back.
    returned: int | None = None
    #: The drawn wait before the fault, as a share of the longest. It also picks a `cut`'s peer.
    wait: float = 0.0
    timeline: list[Entry] = []
    #: If it broke the promise: by process or service, the lines that were logged during it.
    logs: dict[str, list[str]] = {}
    #: The time of its fault in the history; None if it was made before there was one.
    at: float | None = None


class Setup(Struct, frozen=True):
    """What was drilled, and how, in words that hold no password."""

    #: Such as "3 processes".
    system: str
    probe: str
    every: float
    #: The other settings, by name.
    settings: dict[str, str] = {}
