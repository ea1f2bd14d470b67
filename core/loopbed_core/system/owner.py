"""The label on all that a run creates, which says whose it is and whether the owner lives."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import socket
import sys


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


def owner_label() -> str:
    return f"{os.getpid()}-{_started(os.getpid()):.0f}-{_place()}"


def is_orphaned(label: str) -> bool:
    """True only if the label is ours, from here, and its process is certainly gone."""
    import psutil

    found = re.fullmatch(r"(\d{1,9})-(\d+)-(\w+)", label)
    if not found or found[3] != _place():
        return False
    try:
        started = _started(int(found[1]))
    except psutil.AccessDenied:
        return False
    return started is None or abs(started - int(found[2])) > 3
