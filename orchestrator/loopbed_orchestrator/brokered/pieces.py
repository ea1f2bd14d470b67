"""Cuts a batch into pieces of so few lanes that each node's draws fit in a packet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from loopbed_core import limits
from loopbed_core.errors import InputError
from loopbed_core.wire import protocol
from loopbed_orchestrator.campaign.experiment import Trial

#: For the rest of an `open`.
_ROOM = 1000
#: A report has a few rows for each lane, however few draws the lanes have.
_MOST_LANES = 256


class Piece(NamedTuple):
    lanes: range
    #: By node, encoded.
    setups: dict[int, bytes]


def pieces(trial: Trial, nodes: Sequence[int], in_parts: bool) -> Iterator[Piece]:
    """Nodes that take packets `in_parts` get all lanes at once, which needs the fewest rounds."""
    room = (limits.MESSAGE_BYTES if in_parts else limits.PACKET_BYTES) - _ROOM
    first, count = 0, trial.lanes if in_parts else _MOST_LANES
    while first < trial.lanes:
        lanes = range(first, min(first + count, trial.lanes))
        setups = {node: protocol.encode(trial.share(node, lanes)) for node in nodes}
        size = max(map(len, setups.values()))
        if size > room and len(lanes) > 1:
            count = max(1, int(0.97 * len(lanes) * room / size))
            continue
        if size > limits.MESSAGE_BYTES - _ROOM:
            limit = f"the limit of {limits.MESSAGE_BYTES // limits.MIB} MiB"
            raise InputError(f"this scenario needs a message past {limit}; use --on sim")
        yield Piece(lanes, setups)
        first = lanes.stop
