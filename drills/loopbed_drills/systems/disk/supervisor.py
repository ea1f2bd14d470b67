"""A program that answers the trapped calls of one copy, by seccomp's user notification.

Each call goes on unchanged, once what it replaces has been logged or its delay is over. The methods
are called over a socket. When that closes no call is held any more, and the program ends with the
last of the trapped processes.
"""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import math
import os
import resource
import select
import socket
import stat
import struct
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import NamedTuple, TypeAlias

from loopbed_drills.systems.disk import calls
from loopbed_drills.systems.disk.calls import Seen
from loopbed_drills.systems.disk.descriptors import Descriptors
from loopbed_drills.systems.disk.unsynced import WRITEBACK, Key, Unsynced

#: The requests and structures of linux/seccomp.h.
_RECEIVE, _SEND, _SET_FLAGS = 0xC0502100, 0xC0182101, 0x40082104
_NOTICE, _ANSWER = struct.Struct("QIIiIQ6Q"), struct.Struct("QqiI")
_CONTINUE = _WAKE_ON_THIS_PROCESSOR = 1
_RWF_SYNCS, _RWF_APPEND = 6, 16
#: The length of a vectored write is in its caller's memory, which few machines let us read.
_OF_A_VECTOR = 256 * 1024
#: The argument that says where a call writes, if it is not the first.
_DESCRIPTOR = {"mmap": 4, "copy_file_range": 2, "splice": 2}

_UNKNOWN: Key = -1, -1

#: What a sync makes durable, once it is let through.
Sync = Callable[[], None]
Line: TypeAlias = "Connection[object, tuple[str, tuple[object, ...]]]"


class _Held(NamedTuple):
    since: float
    part: str
    listener: int
    call: int
    sync: Sync


def _nothing() -> None:
    pass


def _let_through(listener: int, call: int) -> None:
    with contextlib.suppress(FileNotFoundError):  # its process was killed
        fcntl.ioctl(listener, _SEND, _ANSWER.pack(call, 0, 0, _CONTINUE))


def _mapped_inodes(thread: int, start: int, length: int) -> set[int]:
    with open(f"/proc/{thread}/maps", "rb") as maps:
        spans = [(*words[0].split(b"-"), words[4]) for words in map(bytes.split, maps)]
    return {
        int(n) for low, high, n in spans if int(low, 16) < start + length and start < int(high, 16)
    }


def _span(name: str, args: Sequence[int], position: int) -> tuple[int, int, float]:
    """Of a write: its offset, the bytes to save from there on, and the most that it writes."""
    if name == "sendfile":
        return position, args[3], args[3]
    if name in calls.COPIES:  # an offset of its own is in the caller's memory
        return (0, sys.maxsize, math.inf) if args[3] else (position, args[4], args[4])
    if name.startswith("p") and args[3] < 2**63:
        position = args[3]
    return (position, _OF_A_VECTOR, math.inf) if "v" in name else (position, args[2], args[2])


def _device_of(thread: int, mount: bytes) -> bytes | None:
    """That of its file system. `stat` gives others for a subvolume, or an overlay's layer."""
    with open(f"/proc/{thread}/mountinfo", "rb") as mounts:
        return next((words[2] for words in map(bytes.split, mounts) if words[0] == mount), None)


class Supervisor:
    def __init__(self, folder: str, with_writes: bool) -> None:
        """`folder` is the copy's `$DIR`. What lies beside it is loopbed's own."""
        self._folder, self._names = folder + os.sep, calls.names(with_writes)
        self._no_data = os.path.dirname(folder) + os.sep, "/dev/", "/proc/", "/sys/", "/memfd:"
        self._unsynced, self._seen = Unsynced(), defaultdict[str, Seen](Seen)
        #: By file, for a second: its key, or None if it is not beneath the folder.
        self._descriptors, self._keys = Descriptors(), dict[object, Key | None]()
        mount, _ = self._descriptors.look_at(os.getpid(), os.open(folder, os.O_RDONLY)).file
        self._device = _device_of(os.getpid(), mount)
        #: By part: the seconds for which its syncs are held.
        self._delays: dict[str, float] = {}
        self._held: list[_Held] = []
        self._poll, self._parts = select.poll(), dict[int, str]()

    def begin(self) -> None:
        """The copy is ready, and all that came before is on the disk."""
        self._unsynced.sync_all()
        self._keys.clear()
        for seen in self._seen.values():
            seen.wrote = seen.synced = False
            seen.outside = seen.spared = ""

    def seen(self, parts: Sequence[str]) -> dict[str, Seen]:
        return {part: self._seen[part] for part in parts}

    def lose(self, parts: Collection[str]) -> None:
        followed = [part for part in parts if not self._seen[part].hidden]
        self._unsynced.lose(followed, self._folder, time.monotonic())

    def delay(self, parts: Sequence[str], seconds: float) -> None:
        self._delays |= dict.fromkeys(parts, seconds)

    def delays(self) -> dict[str, float]:
        return self._delays

    def _key_if_beneath(self, seen: Seen, link: str) -> Key | None:
        path = os.readlink(link)
        if not (path.startswith(os.sep) and stat.S_ISREG((file := os.stat(link)).st_mode)):
            return None
        if path.startswith(self._folder):
            return file.st_dev, file.st_ino
        if self._is_outside(path):
            seen.outside = seen.outside or path
        return None

    def _is_outside(self, path: str) -> bool:
        is_no_data = path.startswith(self._no_data) or path.endswith(" (deleted)")
        return path.startswith(os.sep) and not is_no_data

    def _shown(self, link: str) -> str:
        return os.readlink(link).replace(self._folder, "$DIR/")

    def _is_on_our_disk(self, thread: int, descriptor: int) -> bool:
        mount, _ = self._descriptors.look_at(thread, descriptor).file
        return self._device is None or _device_of(thread, mount) in (self._device, None)

    def _before_write(self, part: str, thread: int, name: str, args: Sequence[int]) -> Sync | None:
        descriptor, seen = ctypes.c_int(args[_DESCRIPTOR.get(name, 0)]).value, self._seen[part]
        position, flags, file = self._descriptors.look_at(thread, descriptor)
        link = f"/proc/{thread}/fd/{descriptor}"
        # Only while the log holds a file open can no other file get its inode.
        if (key := self._keys.get(file, _UNKNOWN)) and key not in self._unsynced:
            key = self._keys[file] = self._key_if_beneath(seen, link)
        if name == "mmap" and (key or self._is_outside(os.readlink(link))):
            seen.mapped = self._shown(link)
        if not key:
            return None
        if name == "mmap":
            self._unsynced.exempt(key, link)
            return None
        log = partial(self._unsynced.before_write, part, key, link, time.monotonic())
        if name in ("ftruncate", "fallocate"):  # it changes only the size
            log(args[1] if name == "ftruncate" else args[2] + args[3], 0, 0)
            return None
        seen.wrote = True
        own_flags = args[5] if name == "pwritev2" else 0
        if (is_sync := flags & os.O_DSYNC or own_flags & _RWF_SYNCS) or flags & os.O_DIRECT:
            self._unsynced.exempt(key, link)
            return _nothing if is_sync else None
        offset, saved, length = _span(name, args, position)
        appends = flags & os.O_APPEND or own_flags & _RWF_APPEND
        if cause := log(None if appends else offset, saved, length):
            seen.spared = seen.spared or f"writes to {self._shown(link)}, {cause}"
        return None

    def _look_at(self, part: str, thread: int, name: str, args: Sequence[int]) -> Sync | None:
        match name:
            case "fsync" | "fdatasync" if not self._unsynced:
                return _nothing
            case "fsync" | "fdatasync":
                descriptor = ctypes.c_int(args[0]).value
                if not (key := self._keys.get(self._descriptors.look_at(thread, descriptor).file)):
                    file = os.stat(f"/proc/{thread}/fd/{descriptor}")
                    key = file.st_dev, file.st_ino
                return partial(self._unsynced.sync, key)
            case "msync":
                return partial(self._unsynced.sync_all, _mapped_inodes(thread, *args[:2]))
            case "sync":
                return self._unsynced.sync_all
            case "syncfs" if self._is_on_our_disk(thread, ctypes.c_int(args[0]).value):
                return self._unsynced.sync_all
            case "syncfs":
                return _nothing
            case "io_submit":
                self._seen[part].spared = "calls io_submit, of which any request may be a sync"
                self._unsynced.sync_all()
            case "io_uring_setup":
                self._seen[part].hidden = "uses io_uring, where writes and syncs cannot be seen"
            case "open" | "openat":
                advice = "add `power-cut` to `faults`, so that writes are trapped too"
                self._seen[part].hidden = f"syncs by O_DSYNC, with each write; {advice}"
            case _:
                return self._before_write(part, thread, name, args)
        return None

    def _answer(self, listener: int) -> None:
        part, notice = self._parts[listener], bytearray(_NOTICE.size)
        try:
            fcntl.ioctl(listener, _RECEIVE, notice)
        except FileNotFoundError:  # a signal has interrupted the call
            return
        call, thread, _, number, _, _, *args = _NOTICE.unpack(notice)
        name, sync = self._names[number], None
        try:
            sync = self._look_at(part, thread, name, args)
        except (FileNotFoundError, ProcessLookupError):  # there is no such file, or no caller
            pass
        except OSError as error:
            if "sync" in name:
                self._seen[part].hidden = f"has files that cannot be looked at ({error.strerror})"
                sync = self._unsynced.sync_all
        self._seen[part].synced |= bool(sync)
        if sync and self._delays.get(part):
            self._held.append(_Held(time.monotonic(), part, listener, call, sync))
            return
        _let_through(listener, call)
        (sync or _nothing)()

    def _release(self, now: float) -> float | None:
        """Let the syncs go on whose time has come. Returns the wait for the next, in ms."""
        held, self._held, soonest = self._held, [], 1.0
        for each in held:
            if (left := each.since + self._delays.get(each.part, 0) - now) > 0:
                self._held.append(each)
                soonest = min(soonest, left)
            else:
                each.sync()
                _let_through(each.listener, each.call)
        return 1000 * soonest if self._held else None

    def _enlist(self, inbox: socket.socket) -> None:
        name, [listener], *_ = socket.recv_fds(inbox, 4096, 1)
        self._parts[listener] = os.fsdecode(name)
        self._poll.register(listener, select.POLLIN)
        with contextlib.suppress(OSError):  # it only saves time, from Linux 6.6 on
            fcntl.ioctl(listener, _SET_FLAGS, _WAKE_ON_THIS_PROCESSOR)

    def _dismiss(self, listener: int) -> None:
        self._held = [each for each in self._held if each.listener != listener]
        self._poll.unregister(listener)
        del self._parts[listener]
        os.close(listener)

    def _obey(self, line: Line) -> None:
        try:
            method, arguments = line.recv()
            line.send(getattr(self, method)(*arguments))
        except (EOFError, ConnectionError):
            self._delays.clear()
            self._poll.unregister(line)
            line.close()

    def serve(self, line: Line, inbox: socket.socket) -> None:
        """The listener of each part's filter comes by the `inbox`."""
        self._poll.register(line, select.POLLIN)
        self._poll.register(inbox, select.POLLIN)
        written_back = 0.0
        while not line.closed or self._parts:
            if (now := time.monotonic()) > written_back + 1:
                self._unsynced.write_back((written_back := now) - WRITEBACK)
                self._keys.clear()
            for descriptor, events in self._poll.poll(self._release(now) if self._held else None):
                if descriptor in self._parts:
                    (self._answer if events & select.POLLIN else self._dismiss)(descriptor)
                elif descriptor != inbox.fileno():
                    self._obey(line)
                elif events & select.POLLHUP:
                    self._poll.unregister(inbox)
                else:
                    self._enlist(inbox)


def main(line: str, inbox: str, folder: str, trapped: str) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    supervisor = Supervisor(folder, with_writes=trapped == "writes")
    supervisor.serve(Connection(int(line)), socket.socket(fileno=int(inbox)))


if __name__ == "__main__":
    main(*sys.argv[1:])
