"""`loopbed clean`: removes what has both our name and the label of a dead run."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from loopbed_broker.local import FOLDER_PREFIX
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.environment import OWNER
from loopbed_core.system.owner import is_orphaned
from loopbed_orchestrator.hosts import images
from loopbed_orchestrator.hosts.containers import OWNER_LABEL, remove


def orphaned_folders(prefix: str, parent: Path) -> list[Path]:
    found = parent.glob(f"{prefix}*+*")
    return [each for each in found if is_orphaned(each.name.removeprefix(prefix).partition("+")[0])]


def clean_host() -> Iterator[str]:
    """Yields what it has removed."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid() and is_orphaned(process.environ().get(OWNER, "")):
                name = process.name()
                process.kill()
                yield f"process {process.pid} ({name})"
    for folder in orphaned_folders(FOLDER_PREFIX, Path(tempfile.gettempdir())):
        with contextlib.suppress(OSError):
            shutil.rmtree(folder)
            yield f"folder {folder}"


def _is_left(name: str, labels: dict[str, str]) -> bool:
    return name.startswith("loopbed-") and is_orphaned(labels[OWNER_LABEL])


def clean_docker(more: Callable[[Any], Iterator[str]]) -> Iterator[str]:
    """Yields what it, and then `more`, has removed; nothing if there is no engine."""
    try:
        client = images.connect()
    except InfrastructureError:
        return
    labelled = {"label": OWNER_LABEL}
    try:
        for container in client.containers.list(all=True, filters=labelled, ignore_removed=True):
            if _is_left(container.name, container.labels):
                remove(container)
                yield f"container {container.name}"
        for network in client.networks.list(filters=labelled):
            if _is_left(network.name, network.attrs["Labels"]):
                remove(network)
                yield f"network {network.name}"
        yield from more(client)
    except images.DOCKER_ERRORS as error:
        raise InfrastructureError(f"Docker failed: {error}") from None
