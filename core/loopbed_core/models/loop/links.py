"""What becomes of each hop of a lane. A node's host acts on this, and the audit reads it again."""

from __future__ import annotations

from collections import Counter, defaultdict, deque

from loopbed_core.models.loop.wire import HOP_KINDS, LOST, Lossy
from loopbed_core.wire.protocol import Message

_PLACES = {kind: place for place, kind in enumerate(HOP_KINDS)}


class Links:
    """Must be shown the messages of each link in the order in which they were sent."""

    def __init__(self, lossy: Lossy, lane: int) -> None:
        self.fates = lossy.fates[lane] if lossy.fates else []
        self.spare = lossy.spare[lane] if lossy.spare else []
        self.detours = lossy.detours
        self.seen: Counter[tuple[int, int, int, int, int]] = Counter()
        self.doomed: dict[tuple[int, int], deque[int]] = defaultdict(deque)

    def lose(self, sender: int, hop: int, at: int) -> None:
        """A script's step: lose the next message that is sent on this link from then on."""
        self.doomed[sender, hop].append(at)

    def fate(self, sender: int, hop: int, at: int, message: Message) -> int:
        fate = self._drawn(sender, hop, at, message) if self.spare else 0
        if self.doomed and (times := self.doomed[sender, hop]) and times[0] <= at:
            times.popleft()
            return LOST
        return fate

    def _drawn(self, sender: int, hop: int, at: int, message: Message) -> int:
        kind, requester, nodes, copies = message.kind, message.requester, len(self.fates), 0
        if kind in _PLACES:
            on_loop = kind != "request" or hop == sender % nodes + 1
            # A request that goes round a gap may cross a link again, on its way to another peer.
            detour = self.detours and kind == "request" and not (on_loop and hop == message.to)
            row = len(HOP_KINDS) + message.to - 1 if detour else _PLACES[kind]
            copies = self.seen[key := (sender, hop, row, requester, message.request)]
            self.seen[key] = copies + 1
            usual = not copies and (0 < message.to <= nodes if detour else on_loop)
            if (
                usual
                and 0 < requester <= nodes
                and 0 <= message.request < len(self.fates[requester - 1])
            ):
                fates = self.fates[requester - 1][message.request]
                place = row * nodes + sender - 1
                return fates[place] if place < len(fates) else 0
        return self.spare[(at + sender + copies) % len(self.spare)]
