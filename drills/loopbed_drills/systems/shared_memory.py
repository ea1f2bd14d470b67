"""The shared memory that killed members leave behind, as PostgreSQL does.

A file lists what existed before the copy, and then what its members had mapped when they were
killed. Each is a name in /dev/shm, or the id of a System V segment.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from loopbed_drills.systems.keeper import shared_memory_of

_FOLDER, _SEGMENTS = Path("/dev/shm"), Path("/proc/sysvipc/shm")
_IPC_RMID = 0


def _owners() -> dict[str, int]:
    """Of all that exists."""
    found = {}
    with contextlib.suppress(OSError):
        for words in map(str.split, _SEGMENTS.read_text().splitlines()[1:]):
            found[words[1]] = int(words[7])
    for path in _FOLDER.glob("*"):
        with contextlib.suppress(OSError):
            found[str(path)] = path.lstat().st_uid
    return found


def begin_list(path: Path) -> None:
    path.write_bytes(os.fsencode("".join(f"{name}\n" for name in _owners()) + "\0"))


def remove_listed(path: Path) -> Iterator[str]:
    """What was there before the copy stays, and so does what some process still has mapped."""
    try:
        writer, text = path.stat().st_uid, os.fsdecode(path.read_bytes())
    except OSError:
        return
    before, _, mapped = (set(each.split("\n")) for each in text.partition("\0"))
    # Anyone can make such a list.
    ours = {n for n, owner in _owners().items() if n in mapped - before and writer in (0, owner)}
    everyone = psutil.pids() if ours else []
    for name in sorted(ours - shared_memory_of(everyone)):
        with contextlib.suppress(OSError):
            if not name.isdigit():
                os.unlink(name)
            elif ctypes.CDLL(None).shmctl(int(name), _IPC_RMID, None):
                continue
            yield f"shared memory {name}"
