"""Finds and reads the Compose project in a folder, as `docker compose` would."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from loopbed_core.errors import InputError, Invalid
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.systems.compose.project import OVERRIDES, USUAL, Project, first_there, setting
from loopbed_drills.systems.variables import stand_ins_for


def default_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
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
    defaults = default_files(first if first.is_dir() else first.parent)
    if len(given) < 2 and (first.is_dir() or defaults[:1] == [first]):
        given = defaults
    if not given:
        raise InputError(
            f"there is no Compose file in {first.absolute()}, and no manifest; name one, or "
            "start from an example with `loopbed init --example python`"
        )
    for path in given:
        if not os.path.isfile(path):
            raise InputError(f"{path}: there is no such file")
    return list(given)


def read(files: Sequence[Path]) -> tuple[dict[str, Any], dict[str, str]]:
    """Its config, and the variables of a copy that it was read with: $DIR and any $PORT_…."""
    paths, secrets = [path.absolute() for path in files], Secrets(found_in(os.environ))
    project = Project(paths, paths[0].parent, secrets=secrets)
    ports: list[str] = []
    while True:
        own, problem = stand_ins_for(ports), None
        try:
            config = project.read(own)
        except Invalid as error:
            problem = error
        unset = {name for name in project.unset if re.fullmatch("PORT_[A-Z0-9_]+", name)}
        if unset - own.keys():
            ports += sorted(unset - own.keys())
        elif problem:
            raise InputError(f"Compose cannot read the project: {problem}")
        else:
            return config, own
