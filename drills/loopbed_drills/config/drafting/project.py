"""Finds and reads the Compose project in a folder, as `docker compose` would."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from loopbed_core.errors import InputError, Invalid
from loopbed_drills.systems.base import stand_ins_for
from loopbed_drills.systems.compose.project import (
    OVERRIDES,
    USUAL,
    Project,
    Unset,
    first_there,
)


def setting(name: str, folder: Path) -> str:
    """One of Compose's own variables, from the environment or else from `.env`."""
    path = folder / ".env"
    text = path.read_text("utf-8-sig", errors="replace") if os.path.isfile(path) else ""
    written = re.findall(rf"^\s*(?:export\s+)?{name}\s*=\s*(.*?)(?:\s+#.*)?\s*$", text, re.M)
    return os.environ.get(name) or (written[-1].strip("'\"") if written else "")


def _default_files(folder: Path) -> list[Path]:
    if listed := setting("COMPOSE_FILE", folder):
        separator = setting("COMPOSE_PATH_SEPARATOR", folder) or os.pathsep
        return [folder / name for name in listed.split(separator)]
    if not (main := first_there(folder, USUAL)):
        return []
    override = first_there(folder, OVERRIDES)
    return [main, override] if override else [main]


def compose_files(given: Sequence[Path]) -> list[Path]:
    """A folder stands for its default files, and so does the first of those, given alone."""
    first = given[0] if given else Path()
    defaults = _default_files(first if first.is_dir() else first.parent)
    if len(given) < 2 and (first.is_dir() or defaults[:1] == [first]):
        given = defaults
    if not given:
        raise InputError(
            f"there is no Compose file in {first.absolute()}; name one, or start from an "
            "example with `loopbed init --example python`"
        )
    for path in given:
        if not os.path.isfile(path):
            raise InputError(f"{path}: there is no such file")
    return list(given)


def read(files: Sequence[Path]) -> tuple[dict[str, Any], dict[str, str]]:
    """Its config, and the variables of a copy that it was read with: $DIR and any $PORT_…."""
    project = Project([path.absolute() for path in files], files[0].absolute().parent)
    ports: list[str] = []
    while True:
        own = stand_ins_for(ports)
        try:
            return project.read(own), own
        except Invalid as problem:
            name = problem.variable if isinstance(problem, Unset) else ""
            if not re.fullmatch("PORT_[A-Z0-9_]+", name) or name in own:
                raise InputError(f"Compose cannot read the project: {problem}") from None
            ports.append(name)
