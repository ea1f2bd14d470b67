"""The label on all that a run creates, which says whose it is and whether the owner lives."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import secrets
import socket
import sys
from functools import cache
from pathlib import Path

_LABEL = re.compile(r"(\d{1,9})-(\d+)-(\w+)")


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "loopbed"


def _machine() -> str:
    """Not its name, which changes with the network on many laptops."""
    for name in "/etc/machine-id", "/var/lib/dbus/machine-id", "/proc/sys/kernel/random/boot_id":
        with contextlib.suppress(OSError):
            if text := Path(name).read_text().strip():
                return text
    with contextlib.suppress(OSError, RuntimeError):
        (path := state_folder() / "machine-id").parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileExistsError), path.open("x") as file:
            file.write(secrets.token_hex(16))
        return path.read_text()
    return socket.gethostname()


@cache
def _place() -> str:
    """Process ids mean something only on this machine, and in this namespace."""
    namespace = ""
    with contextlib.suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(f"{_machine()} {namespace}".encode()).hexdigest()[:10]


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
