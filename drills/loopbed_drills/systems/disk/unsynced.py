"""An undo log of what has been written to files and not synced.

Where it is in doubt it forgets, so that a power cut never takes what a real one would leave.
"""

from __future__ import annotations

import contextlib
import math
import os
from collections import Counter, deque
from collections.abc import Collection, Iterator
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


def _keys_beneath(folder: str) -> Iterator[Key]:
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):  # other members go on working
                found = os.lstat(os.path.join(parent, name))
                yield found.st_dev, found.st_ino


class Unsynced:
    def __init__(self) -> None:
        self._files: dict[Key, _File] = {}
        #: Each is held open, so that no new file gets its inode.
        self._exempt: dict[Key, int] = {}
        self._bytes = 0

    def __contains__(self, key: Key) -> bool:
        """Whether it holds the file open."""
        return key in self._files or key in self._exempt

    def __bool__(self) -> bool:
        return bool(self._bytes)

    def before_write(
        self,
        part: str,
        key: Key,
        path: str,
        now: float,
        offset: int | None,
        saved: int,
        length: float,
    ) -> str:
        """With no `offset` it is an append. Of what it replaces, `saved` bytes are kept.

        If this write or an earlier one now survives a cut, it returns why.
        """
        if key in self._exempt:
            return "of which all survives, as it is also written by O_DSYNC or O_DIRECT"
        if not (file := self._files.get(key)):
            file = self._files[key] = _File(os.open(path, os.O_RDONLY), 0)
        # Unlike `fstat`, this does not make the next write renew the file's times.
        if (size := os.lseek(file.descriptor, 0, os.SEEK_END)) > file.most or not file.entries:
            self.sync(key)
            file.most = size
        file.most = file.most + length if offset is None else max(file.most, offset + length)
        offset, last = size if offset is None else offset, file.entries and file.entries[-1]
        if last and last.part == part and offset >= last.size and now < last.at + _JOINED:
            return ""
        old = os.pread(file.descriptor, max(min(saved, size - offset, _MOST_BYTES // 2), 0), offset)
        file.entries.append(_Entry(now, part, size, offset, old))
        self._bytes += len(old) + _OVERHEAD
        if self._is_full:
            self.write_back(-math.inf)
        overflows = self._is_full
        while self._is_full:
            oldest = min(each.entries[0].at for each in self._files.values())
            self.write_back(max((oldest + now) / 2, oldest))
        return "and leaves more unsynced than can be undone" if overflows else ""

    @property
    def _is_full(self) -> bool:
        return self._bytes > _MOST_BYTES or len(self._files) > _MOST_FILES

    def exempt(self, key: Key, path: str) -> None:
        """From now on, all that is written to it survives."""
        self.sync(key)
        if key not in self._exempt:
            self._exempt[key] = os.open(path, os.O_PATH)

    def sync(self, key: Key) -> None:
        """The file stays open until the next `write_back`, since more writes are likely."""
        file = self._files.get(key)
        while file and file.entries:
            self._bytes -= len(file.entries.pop().old) + _OVERHEAD

    def sync_all(self, inodes: Collection[int] | None = None) -> None:
        for key in [key for key in self._files if inodes is None or key[1] in inodes]:
            self.sync(key)

    def write_back(self, until: float) -> None:
        """What was written by then has reached the disk."""
        for key, file in list(self._files.items()):
            while file.entries and file.entries[0].at <= until:
                self._bytes -= len(file.entries.popleft().old) + _OVERHEAD
            if not file.entries:
                os.close(self._files.pop(key).descriptor)
        for key in [key for key, held in self._exempt.items() if not os.fstat(held).st_nlink]:
            os.close(self._exempt.pop(key))

    def lose(self, parts: Collection[str], folder: str, now: float) -> None:
        """Undo their writes to the files that have no name outside the folder.

        In a file that others share, only those after the others' last.
        """
        self.write_back(now - WRITEBACK)
        if not self:
            return
        links = Counter(_keys_beneath(folder))
        for key, file in list(self._files.items()):
            own = []
            while file.entries and file.entries[-1].part in parts:
                own.append(file.entries.pop())
                self._bytes -= len(own[-1].old) + _OVERHEAD
            found = os.fstat(file.descriptor)
            is_beneath = links[found.st_dev, found.st_ino] >= found.st_nlink
            if own and is_beneath and found.st_size <= file.most:
                with contextlib.suppress(PermissionError):  # it has been made read-only
                    _undo(file, own)
            if own:
                self.sync(key)
