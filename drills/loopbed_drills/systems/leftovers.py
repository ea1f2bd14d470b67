"""What `loopbed clean` does for the copies of runs that are dead."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator
from typing import Any

from loopbed_core.system.owner import is_orphaned
from loopbed_drills.systems import scratch
from loopbed_drills.systems.compose import labels
from loopbed_orchestrator.hosts.leftovers import orphaned_folders


def clean_folders() -> Iterator[str]:
    """Yields what it has removed."""
    for folder in orphaned_folders(scratch.PREFIX):
        yield from scratch.end_enlisted(folder)
        with contextlib.suppress(OSError):
            shutil.rmtree(folder)
            yield f"folder {folder}"


def clean_projects(client: Any) -> Iterator[str]:
    def is_dead(project: str) -> bool:
        return is_orphaned(labels.owner_of(project))

    yield from labels.remove_projects(client, is_dead)
    yield from labels.remove_images(client, is_dead)
