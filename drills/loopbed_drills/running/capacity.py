"""How many copies the machine can carry without disturbing what is measured."""

from __future__ import annotations

import contextlib
import os
import time
from pathlib import Path
from statistics import fmean

import psutil

#: Shares of the processors: copies are added under the first, and retired over the second.
_FREE, _FULL = 0.5, 0.95
#: All probes leave from one thread, which must stay well under one processor.
_OWN_FREE = 0.25
#: The seconds over which the load is averaged: for the moment, and for whole drills.
_SHORT, _LONG = 1.0, 10.0
#: The seconds for which trouble stops all growth.
_PAUSE = 5.0
#: A drill takes more than an idle copy does. Beyond these, each that is `tried` allows one more.
_UNTRIED = 4
#: The share of the memory that was available at the start, and is never taken.
_RESERVE = 0.25
#: The limit and the use of a container's memory, under cgroup versions 2 and 1.
_CGROUP_FILES = [
    ("memory.max", "memory.current"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes"),
]


def _available_memory() -> int:
    found = [psutil.virtual_memory().available]
    for names in _CGROUP_FILES:
        with contextlib.suppress(OSError, ValueError):
            limit, used = (int(Path("/sys/fs/cgroup", name).read_text()) for name in names)
            found.append(limit - used)
    return int(min(found))


def _busy_share() -> float:
    """Of the processors that we may use, since the last call."""
    loads = psutil.cpu_percent(percpu=True)
    ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return fmean([load for number, load in enumerate(loads) if number in ours] or loads) / 100


class Capacity:
    def __init__(self, most: int) -> None:
        self.most, self.wanted = most, 1
        self._memory = _available_memory()
        self._busy = self._busy_lately = self._own = 0.0
        self._at, self._cpu_time = time.monotonic(), time.process_time()
        self._trouble_at = self._retired_at = self._at - _PAUSE
        _busy_share()

    def _sample(self) -> None:
        now, cpu_time, busy = time.monotonic(), time.process_time(), _busy_share()
        passed = max(now - self._at, 1e-3)
        self._busy += min(passed / _SHORT, 1) * (busy - self._busy)
        self._busy_lately += min(passed / _LONG, 1) * (busy - self._busy_lately)
        self._own += min(passed / _SHORT, 1) * ((cpu_time - self._cpu_time) / passed - self._own)
        self._at, self._cpu_time = now, cpu_time

    def _has_room(self, up: int, starting: int) -> bool:
        if starting >= 3 * up:  # what a copy takes shows only once it is up
            return False
        if max(self._busy, self._busy_lately) > _FREE or self._own > _OWN_FREE:
            return False
        available = _available_memory()
        each = max(self._memory - available, 0) / up
        return available - each * (starting + 1) > _RESERVE * self._memory

    def update(self, *, up: int, starting: int, tried: int, to_do: int, late: bool) -> None:
        """Move `wanted` by one at most. `tried` and `to_do` count drills."""
        self._sample()
        troubled_lately = self._at - self._trouble_at < _PAUSE
        if late or self._busy > _FULL:
            # One hiccup only stops the growth; trouble that comes again retires a copy.
            if troubled_lately and self._at - self._retired_at > _PAUSE / 2:
                self.wanted, self._retired_at = max(self.wanted - 1, 1), self._at
            self._trouble_at = self._at
        elif not troubled_lately:
            useful = self.wanted < min(self.most, to_do, _UNTRIED + tried)
            if useful and self._has_room(up, starting):
                self.wanted += 1
