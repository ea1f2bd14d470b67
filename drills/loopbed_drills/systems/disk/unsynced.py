"""An undo log of what has been written to files and not synced.

Where it is in doubt it forgets, so that a power cut never takes what a real one would leave.
"""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

#: As in Linux, what is older than this has reached the disk by itself.
WRITEBACK = 30.0
#: The oldest writes reach it too when there are too many.
_MOST_BYTES, _MOST_FILES = 16 * 2**20, 500
#: The bytes that an entry itself takes, and the seconds for which it stands for later appends.
_OVERHEAD, _JOINED = 200, 1.0

#: A file's device and inode, which a rename does not change.
Key = tuple[int, int]


class _Entry(NamedTuple):
    at: float
    part: str
    #: The file's size before the write, and the bytes that it had from the offset on.
    size: int
    offset: int
    old: bytes


@dataclass
class _File:
    descriptor: int
    #: If it is ever larger than this, it has had a write that was not seen.
    most: float
    entries: deque[_Entry] = field(default_factory=deque)


def _undo(file: _File, entries: list[_Entry]) -> None:
    """It never grows, since what a truncation took is not kept."""
    with open(f"/proc/self/fd/{file.descriptor}", "r+b", buffering=0) as written:
        size = os.fstat(written.fileno()).st_size
        for entry in entries:
            size = min(size, entry.size)
            os.pwrite(written.fileno(), entry.old[: max(size - entry.offset, 0)], entry.offset)
        written.truncate(size)


class Unsynced:
    def __init__(self) -> None:
        self._files: dict[Key, _File] = {}
        #: Each is held open, so that no new file gets its inode.
        self._exempt: dict[Key, int] = {}
        self._bytes = 0

    def before_write(
        self, part: str, path: str, now: float, offset: int | None, saved: int, length: float
    ) -> None:
        """With no `offset` it is an append. Of what it replaces, `saved` bytes are kept."""
        stat = os.stat(path)
        key, size = (stat.st_dev, stat.st_ino), stat.st_size
        if key in self._exempt:
            return
        if key in self._files and size > self._files[key].most:
            self.sync(key)
        if not (file := self._files.get(key)):
            file = self._files[key] = _File(os.open(path, os.O_RDONLY), size)
        file.most = file.most + length if offset is None else max(file.most, offset + length)
        offset, last = size if offset is None else offset, file.entries and file.entries[-1]
        if last and last.part == part and offset >= last.size and now < last.at + _JOINED:
            return
        old = os.pread(file.descriptor, max(min(saved, size - offset, _MOST_BYTES // 2), 0), offset)
        file.entries.append(_Entry(now, part, size, offset, old))
        self._bytes += len(old) + _OVERHEAD
        while self._bytes > _MOST_BYTES or len(self._files) > _MOST_FILES:
            oldest = min(each.entries[0].at for each in self._files.values() if each.entries)
            self.write_back(max((oldest + now) / 2, oldest))

    def exempt(self, path: str) -> None:
        """From now on, all that is written to it survives."""
        stat = os.stat(path)
        self.sync(key := (stat.st_dev, stat.st_ino))
        if key not in self._exempt:
            self._exempt[key] = os.open(path, os.O_PATH)

    def sync(self, key: Key) -> None:
        if file := self._files.pop(key, None):
            self._bytes -= sum(len(each.old) + _OVERHEAD for each in file.entries)
            os.close(file.descriptor)

    def sync_all(self, inodes: Collection[int] | None = None) -> None:
        for key in [key for key in self._files if inodes is None or key[1] in inodes]:
            self.sync(key)

    def write_back(self, until: float) -> None:
        """What was written by then has reached the disk."""
        for key, file in list(self._files.items()):
            while file.entries and file.entries[0].at <= until:
                self._bytes -= len(file.entries.popleft().old) + _OVERHEAD
            if not file.entries:
                self.sync(key)
        for key in [key for key, held in self._exempt.items() if not os.fstat(held).st_nlink]:
            os.close(self._exempt.pop(key))

    def lose(self, parts: Collection[str], now: float) -> None:
        """Undo their writes. In a file that others share, only those after the others' last."""
        self.write_back(now - WRITEBACK)
        for key, file in list(self._files.items()):
            own = []
            while file.entries and file.entries[-1].part in parts:
                own.append(file.entries.pop())
                self._bytes -= len(own[-1].old) + _OVERHEAD
            if own and os.fstat(file.descriptor).st_size <= file.most:
                with contextlib.suppress(PermissionError):  # it has been made read-only
                    _undo(file, own)
            if own:
                self.sync(key)
