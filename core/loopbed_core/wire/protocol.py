"""The MQTT topics and messages. docs/protocol.md describes them for other implementations."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from msgspec import Struct

from loopbed_core import limits
from loopbed_core.errors import InputError, quoted

VERSION = 1
FEATURES = ("script", "real-clock", "repairs", "lossy-links", "cables", "parts", "again", "ahead")
#: The kinds of message that are facts. A node may send others, which are only carried.
KINDS = frozenset({"request", "accept", "abort", "release"})


class Message(Struct, frozen=True, gc=False):
    """What one node says to another, which may be several hops away."""

    #: One of KINDS, or a word of the node's own.
    kind: str
    #: The node that first sent it. A request keeps its requester here when it is passed on.
    origin: int
    to: int
    #: The number that the requester gave its request.
    request: int

    @property
    def requester(self) -> int:
        return self.to if self.kind in ("accept", "abort") else self.origin


#: Lane, time, and the state entered.
StateRow = tuple[int, int, str]
#: Lane, time, the neighbour that it went to, and the message.
SentRow = tuple[int, int, int, Message]
#: Lane, time, the cycle in which a repair was ordered, and whether it is of both processors.
RepairRow = tuple[int, int, int, bool]


class Packet(Struct, tag_field="type", tag=str.lower, omit_defaults=True):
    run: str


class Call(Packet):
    """The orchestrator's heartbeat, which every node answers with a hello."""

    protocol: int
    beat: int
    #: False while it is still finding out whether the group is free.
    running: bool


class Taken(Packet):
    """Tells the newcomer `run` that the group already serves another."""


class Hello(Packet):
    protocol: int
    node: int
    beat: int
    #: Differs for each start of the program.
    instance: str
    models: list[str]
    #: Which of FEATURES it has.
    features: list[str] = []
    #: True only from loopbed's own node, when it runs loopbed's own machines.
    stock: bool = False


class Open(Packet):
    #: Names one attempt at one batch.
    batch: str
    model: str
    lanes: Annotated[int, msgspec.Meta(ge=1, le=limits.LANES)]
    delay: int
    setup: msgspec.Raw
    #: Emulated seconds to a second, on the real clock; None on the virtual one.
    speed: Annotated[float, msgspec.Meta(gt=0)] | None = None
    #: Whether all nodes have the feature `parts`, so that large packets are to be cut up.
    parts: bool = False


class Grant(Packet):
    batch: str
    round: int
    #: How many packets from each neighbour must have come first.
    wait: dict[int, int] = {}
    #: For each lane, the time before which it may act; None for no limit.
    until: list[tuple[int, int | None]] = []
    #: On the real clock, the Unix time at which the lanes' time is 0.
    epoch: float | None = None
    #: What the model feeds to the first lane: the draws that the last report wanted.
    supply: Any = None


class Close(Packet):
    batch: str


class Link(Packet):
    batch: str
    sender: int
    #: Grows with each packet on this link, so that a repeat can be told.
    seq: int
    #: Lane, time sent, message.
    messages: list[tuple[int, int, Message]]
    #: With the feature `again`: 1 for the batch's first packet on this link, and so on.
    number: int = 0


class Again(Packet):
    """Asks a node to publish its latest links once more."""

    batch: str


class Part(Packet):
    """A piece of a packet that is too large for some brokers."""

    #: The same for all pieces of one packet.
    id: str
    index: Annotated[int, msgspec.Meta(ge=0)]
    count: int
    data: bytes


class Echo(Packet):
    """The orchestrator's test of what a broker lets through."""

    padding: str = ""


class Report(Packet):
    batch: str
    node: int
    round: int
    states: list[StateRow] = []
    sent: list[SentRow] = []
    #: For each lane that was granted, when it next has something to do; None for never.
    next: list[tuple[int, int | None]] = []
    #: On the real clock, how long after its time each message was acted on.
    late: list[int] = []
    #: The name of the draws that the first lane has run out of.
    wants: str | None = None
    repairs: list[RepairRow] = []
    #: On the real clock, the most by which any event has been late.
    lag: int = 0


class Lost(Packet):
    """The answer to a grant for a batch that the node does not hold."""

    batch: str
    node: int


class Error(Packet):
    """The node's own logic failed."""

    batch: str
    node: int
    message: str
    #: True if it is no fault of the node's: an episode was too long.
    endless: bool = False
    #: Where and when it failed, if that is known.
    lane: int | None = None
    at: int | None = None


AnyPacket = (
    Call | Taken | Hello | Open | Grant | Close | Link | Again | Part | Echo | Report | Lost | Error
)

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(AnyPacket).decode


def decode(payload: Any) -> AnyPacket | None:
    """The packet, or None for anything that is not one."""
    if not isinstance(payload, bytes | bytearray) or len(payload) > limits.MESSAGE_BYTES:
        return None
    try:
        packet: AnyPacket = _decode(payload)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return packet


@dataclass(frozen=True)
class Topics:
    group: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,63}(/[\w.-]{1,64}){0,7}", self.group):
            rule = "letters, digits, '.', '_' and '-', in up to 8 levels parted by '/'"
            raise InputError(f"--group: {quoted(self.group)} is no topic prefix; use {rule}")

    @property
    def call(self) -> str:
        return f"{self.group}/call"

    def node(self, node: int) -> str:
        return f"{self.group}/node/{node}"

    def link(self, sender: int | str, receiver: int) -> str:
        return f"{self.group}/link/{sender}/{receiver}"

    def report(self, node: int | str) -> str:
        return f"{self.group}/report/{node}"
