"""How many copies the machine can carry without disturbing what is measured."""

from __future__ import annotations

import contextlib
import os
import time
from pathlib import Path
from statistics import fmean

import psutil

from loopbed_orchestrator.drills.prober import Punctuality

#: Shares of the processors: copies are added under the first, and retired over the second.
_FREE, _FULL = 0.5, 0.95
#: All probes leave from one thread, which must stay well under one processor.
_OWN_FREE = 0.25
#: The seconds over which the load is averaged, and those for which trouble stops all growth.
_SMOOTHING, _PAUSE = 1.0, 5.0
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
    def __init__(self, most: int, punctuality: Punctuality) -> None:
        self.most, self.punctuality = most, punctuality
        self.wanted = 1
        self._memory = _available_memory()
        self._busy, self._own = _busy_share(), 0.0
        self._at, self._cpu_time, self._late = time.monotonic(), time.process_time(), 0
        self._trouble_at = self._retired_at = self._at - _PAUSE

    def _sample(self) -> None:
        now, cpu_time = time.monotonic(), time.process_time()
        weight = min((now - self._at) / _SMOOTHING, 1)
        self._busy += weight * (_busy_share() - self._busy)
        self._own += weight * ((cpu_time - self._cpu_time) / (now - self._at) - self._own)
        self._at, self._cpu_time = now, cpu_time

    def _has_memory(self, up: int, starting: int) -> bool:
        available = _available_memory()
        each = max(self._memory - available, 0) / up
        return available - each * (starting + 1) > _RESERVE * self._memory

    def update(self, up: int, starting: int, work: int) -> None:
        """Move `wanted` by one at most. `work` is the number of drills that could run at once."""
        self._sample()
        late, self._late = self.punctuality.late > self._late, self.punctuality.late
        if late or self._busy > _FULL:
            # One hiccup only stops the growth; trouble that comes again retires a copy.
            again = self._at - self._trouble_at < _PAUSE
            if again and self._at - self._retired_at > _SMOOTHING:
                self.wanted, self._retired_at = max(self.wanted - 1, 1), self._at
            self._trouble_at = self._at
        elif (
            self.wanted < min(self.most, work)
            and starting < 3 * up  # what a copy takes shows only once it is up
            and self._at - self._trouble_at > _PAUSE
            and self._busy < _FREE
            and self._own < _OWN_FREE
            and self._has_memory(up, starting)
        ):
            self.wanted += 1
