"""A drilled copy's own folder, which also lists its processes for `loopbed clean`.

A process's environment is not enough for that, since servers such as Redis write over theirs.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from loopbed_core.system.environment import OWNER
from loopbed_core.system.files import writing
from loopbed_core.system.owner import living_pid, owner_label
from loopbed_drills.systems import shared_memory
from loopbed_orchestrator.hosts.leftovers import orphaned_folders

PREFIX = "loopbed-copy-"
_LIST, SHARED_MEMORY = "processes", "shared-memory"


def _parent(for_others: bool) -> Path:
    """A temporary folder of root's own is of no use to another user."""
    usual = Path(tempfile.gettempdir()).resolve()
    closed = any(not each.stat().st_mode & stat.S_IXOTH for each in (usual, *usual.parents))
    return Path("/tmp") if for_others and closed and os.geteuid() == 0 else usual


class Scratch:
    def __init__(self, for_others: bool = False) -> None:
        with writing(Path(tempfile.gettempdir())):
            prefix = f"{PREFIX}{owner_label()}+"
            self.path = Path(tempfile.mkdtemp(prefix=prefix, dir=_parent(for_others)))
            self.logs = self.path / "logs"
            self.logs.mkdir(mode=0o700)
            #: The copy's `$DIR`.
            self.folder = self.path / "dir"
            self.folder.mkdir()
            shared_memory.begin_list(self.path / SHARED_MEMORY)

    def enlist(self, pid: int) -> None:
        with writing(self.path), (self.path / _LIST).open("a") as file:
            file.write(f"{owner_label(pid)}\n")

    def remove(self) -> None:
        list(shared_memory.remove_listed(self.path / SHARED_MEMORY))
        shutil.rmtree(self.path, ignore_errors=True)

    def end_strays(self) -> None:
        """End the processes that left their group, as daemons do, but kept their environment."""
        ours = {OWNER: owner_label(), "DIR": str(self.folder)}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if ours.items() <= process.environ().items():
                    process.kill()


def orphaned() -> list[Path]:
    """Those of runs that are dead."""
    parents = {_parent(for_others=False), _parent(for_others=True)}
    return [each for parent in parents for each in orphaned_folders(PREFIX, parent)]


def end_enlisted(path: Path) -> Iterator[str]:
    """End the process groups that a folder lists. Yields what it has ended."""
    with contextlib.suppress(OSError):
        writer = (path / _LIST).stat().st_uid
        for pid in filter(None, map(living_pid, (path / _LIST).read_text().split())):
            with contextlib.suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if writer in (0, process.uids().real):  # anyone can make such a folder
                    name = process.name()
                    os.killpg(pid, signal.SIGKILL)
                    yield f"process {pid} ({name})"
