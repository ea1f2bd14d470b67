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
        self.seen: Counter[tuple[int, int, str, int, int]] = Counter()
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
        kind, asker, nodes, copies = message.kind, message.asker, len(self.fates), 0
        if kind in _PLACES:
            copies = self.seen[key := (sender, hop, kind, asker, message.request)]
            self.seen[key] = copies + 1
            usual = not copies and (kind != "request" or hop == sender % nodes + 1)
            if usual and 0 < asker <= nodes and 0 <= message.request < len(self.fates[asker - 1]):
                fates = self.fates[asker - 1][message.request]
                return fates[_PLACES[kind] * nodes + sender - 1] if fates else 0
        return self.spare[(at + sender + copies) % len(self.spare)]
