"""What the descriptors of trapped threads stand for. A path in /proc is slow, so it remembers."""

from __future__ import annotations

import contextlib
import os
from typing import NamedTuple

_MOST = 256


class Opened(NamedTuple):
    position: int
    flags: int
    #: The mount and the inode.
    file: tuple[bytes, bytes]


class Descriptors:
    def __init__(self) -> None:
        #: By thread and descriptor: its open entry in `fdinfo`, which each read makes anew.
        self._entries: dict[tuple[int, int], int] = {}

    def _read(self, thread: int, descriptor: int) -> bytes:
        if (entry := self._entries.get((thread, descriptor))) is not None:
            with contextlib.suppress(OSError):  # the id may be another thread's by now
                return os.pread(entry, 128, 0)
        if entry is not None or len(self._entries) >= _MOST:
            self.forget()
        path = f"/proc/{thread}/fdinfo/{descriptor}"
        entry = self._entries[thread, descriptor] = os.open(path, os.O_RDONLY)
        return os.pread(entry, 128, 0)

    def look_at(self, thread: int, descriptor: int) -> Opened:
        _, position, _, flags, _, mount, _, inode, *_ = self._read(thread, descriptor).split()
        return Opened(int(position), int(flags, 8), (mount, inode))

    def forget(self) -> None:
        while self._entries:
            os.close(self._entries.popitem()[1])
