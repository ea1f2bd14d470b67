"""What the nodes and the orchestrator of a loop share: its states, and a batch's setup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from msgspec import Struct

Time = TypeVar("Time", int, float)

#: What the built-in node does. Another may go other ways, so long as its claims are true.
TRANSITIONS = {
    "healthy": ("asking",),
    "asking": ("dark", "covered", "refused"),
    "dark": ("covered-both", "refused-both"),
    "covered": ("dropped", "healthy"),
    "covered-both": ("dropped-both", "healthy"),
    "dropped": ("healthy",),
    "dropped-both": ("healthy",),
    "refused": ("healthy",),
    "refused-both": ("healthy",),
}
#: The tenth state, of a node that a script has crashed or paused.
OFFLINE = "offline"
UP = frozenset({"healthy", "asking", "covered", "covered-both"})
#: How each state is drawn.
TONES = dict.fromkeys([*TRANSITIONS, OFFLINE], "down") | dict.fromkeys(UP, "helped")
TONES |= {"healthy": "good", "asking": "waiting"}

#: The measures that are shares of all time, each with the states that it counts.
SHARES: dict[str, tuple[str, ...]] = {
    f"share_{state.replace('-', '_')}": (state,) for state in TRANSITIONS
} | {
    f"downtime_{cause}": tuple(state for state in TRANSITIONS if state.startswith(cause))
    for cause in ("dark", "dropped", "refused")
}
#: The shares of all time that are downtime because of cut cables: of a node that had no peer when
#: it asked, and of one that was parted from its helper.
CUT_SHARES = ("cuts_alone", "cuts_parted")


class Cycle(Struct, frozen=True, array_like=True, gc=False):
    """The chance in one cycle of one node. None stands for never."""

    #: The time to its first failure, and from that to the second.
    first: int | None
    gap: int
    repair_one: int
    repair_both: int
    #: A bit per node that is busy for this cycle's request; node 1 is the lowest.
    busy: int
    #: The time from an accept to the helper's trouble.
    trouble: int | None


#: Past the end of a node's cycles.
NO_CYCLE = Cycle(None, 0, 0, 0, 0, None)


def draws_of(cycles: Sequence[Sequence[Cycle]], node: int, request: int) -> Cycle:
    """The cycle of a lane in which this node asks under this number."""
    try:
        return cycles[node - 1][request]
    except IndexError:
        return NO_CYCLE


class Routes(Struct, frozen=True):
    """One node's view of the working network."""

    #: The first hop towards each other node that it can reach.
    via: dict[int, int]
    #: The nodes that it can reach and that can reach it, in loop order after itself.
    peers: list[int]
    #: The nodes whose link to it works.
    hears: list[int]


class Action(Struct, frozen=True, omit_defaults=True):
    """What a script does to one node."""

    at: int
    node: int
    #: "fail", "busy", "free", "trouble", "crash", "restart", "pause", "resume", "routes" or "lose".
    do: str
    routes: Routes | None = None
    #: For "lose": the neighbour whose next message to this node is lost.
    sender: int = 0


class Lossy(Struct, omit_defaults=True):
    """For the feature `lossy-links`. A hop's fate is the time that it is held back, or LOST."""

    timeout: int
    retries: int
    #: By lane, requester and request number: for each of HOP_KINDS in turn, the fate of the hop
    #: from each node. What a list lacks is 0.
    fates: list[list[list[list[int]]]] = []
    #: By lane: fates for the hops that the above do not provide for.
    spare: list[list[int]] = []
    #: For the feature `cables`: whether each list of `fates` goes on with those of requests that go
    #: round a gap, by the node that they are for and then by their sender.
    detours: bool = False


LOST = -1
HOP_KINDS = ("request", "accept", "abort", "release")


class LoopSetup(Struct, omit_defaults=True):
    nodes: int
    #: Whether a node helps only while healthy and idle (`acceptance: state`).
    coupled: bool
    #: For each hosted node: the neighbours that it has a link to, and its routes.
    links: dict[int, frozenset[int]]
    routes: dict[int, Routes]
    #: By lane, then node, then request number. With retries, a cycle has a number for each attempt.
    cycles: list[list[list[Cycle]]]
    #: In order of time.
    script: list[Action] = []
    #: For a node whose process was killed: the time and the cycle at which it takes up the lane.
    start: int = 0
    request: int = 0
    lossy: Lossy | None = None
    #: For the feature `cables`: by lane, the new routes that cuts bring, in order of time.
    reroutes: list[list[Action]] = []


def default_timeout(nodes: int, hop: Time) -> Time:
    """Time for a message to go round the loop twice, if each hop takes this long."""
    return 2 * nodes * hop


def event_limit(nodes: int, cycles: int) -> int:
    """Far more events than a lane with so many cycles has, unless its nodes chatter."""
    return (cycles + 10) * (20 * nodes + 200)
