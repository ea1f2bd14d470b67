"""`loopbed clean`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from loopbed_core.errors import printable
from loopbed_drills.system_file import read_system
from loopbed_drills.systems.commands import mend_leftovers
from loopbed_drills.systems.journal import overdue
from loopbed_drills.systems.leftovers import clean_folders, clean_projects
from loopbed_orchestrator.hosts.leftovers import clean_docker, clean_host


def _steps(system: Path | None) -> Iterator[str]:
    file = read_system(system) if system else None
    yield from (f"removed {thing}" for thing in (*clean_folders(), *clean_host()))
    if file and file.already_runs:
        yield from mend_leftovers(file)
    yield from (f"removed {thing}" for thing in clean_docker(clean_projects))
    yield from overdue()


def clean_up(system: Path | None) -> None:
    line = ""
    for line in _steps(system):
        print(printable(line), flush=True)
    if not line:
        print("nothing was left behind")
