"""The label on all that a run creates, which says whose it is and whether the owner lives."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import socket
import sys

_LABEL = re.compile(r"(\d{1,9})-(\d+)-(\w+)")


def _place() -> str:
    """Process ids mean something only on this host, and in this namespace."""
    namespace = ""
    with contextlib.suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(f"{socket.gethostname()} {namespace}".encode()).hexdigest()[:10]


def _started(pid: int) -> float | None:
    """When a living process began. Linux counts from boot, so setting the clock cannot move it."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - (psutil.boot_time() if sys.platform == "linux" else 0)
    except psutil.NoSuchProcess:
        return None


def owner_label(pid: int | None = None) -> str:
    """Names a process, by default this one, even after its id has gone to another."""
    pid = pid or os.getpid()
    return f"{pid}-{_started(pid) or 0:.0f}-{_place()}"


def living_pid(label: str) -> int | None:
    """The id of the process that the label names, if that is here and still runs."""
    found = _LABEL.fullmatch(label)
    return int(found[1]) if found and found[3] == _place() and not is_orphaned(label) else None


def is_orphaned(label: str) -> bool:
    """True only if the label is ours, from here, and its process is certainly gone."""
    import psutil

    found = _LABEL.fullmatch(label)
    if not found or found[3] != _place():
        return False
    try:
        started = _started(int(found[1]))
    except psutil.AccessDenied:
        return False
    return started is None or abs(started - int(found[2])) > 3
