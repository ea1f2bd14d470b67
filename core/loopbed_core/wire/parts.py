"""The feature `parts`: a large packet is cut up, and put together again."""

from __future__ import annotations

import hashlib

from loopbed_core import limits
from loopbed_core.wire import protocol
from loopbed_core.wire.protocol import Part

#: Base64 makes it a third larger.
_DATA_BYTES = (limits.PACKET_BYTES - 1000) * 3 // 4
_MOST_HELD = 2 * limits.MESSAGE_BYTES // _DATA_BYTES


def cut(run: str, payload: bytes) -> list[bytes]:
    if len(payload) <= limits.PACKET_BYTES:
        return [payload]
    name, starts = hashlib.sha256(payload).hexdigest()[:16], range(0, len(payload), _DATA_BYTES)
    return [
        protocol.encode(Part(run, name, index, len(starts), payload[at : at + _DATA_BYTES]))
        for index, at in enumerate(starts)
    ]


class Joiner:
    """A packet that is sent again has the same parts, so either sending may fill a gap."""

    def __init__(self) -> None:
        self._held: dict[str, dict[int, bytes]] = {}

    def read(self, payload: object) -> protocol.AnyPacket | None:
        """The packet that this is, or that it completes."""
        part = protocol.decode(payload)
        if not isinstance(part, Part):
            return part
        if part.index >= part.count or len(part.data) > limits.PACKET_BYTES:
            return None
        own = self._held.setdefault(part.id, {})
        own[part.index] = part.data
        if len(own) >= part.count:
            del self._held[part.id]
            return protocol.decode(b"".join(own[index] for index in sorted(own)))
        while sum(map(len, self._held.values())) > _MOST_HELD:
            del self._held[next(iter(self._held))]
        return None
