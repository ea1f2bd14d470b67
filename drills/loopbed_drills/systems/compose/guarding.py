"""Sets up the guard of one copy, and hears what it has refused."""

from __future__ import annotations

import json
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from loopbed_core.errors import InputError
from loopbed_drills.systems.compose import guard, labels
from loopbed_drills.systems.compose.layout import Layout
from loopbed_drills.words import find_program

_REFUSAL = "refusal.txt"


def _users_containers(client: Any, layout: Layout) -> list[Any]:
    def is_theirs(own: dict[str, str]) -> bool:
        project, folder = own[labels.PROJECT_LABEL], own.get(f"{labels.PROJECT_LABEL}.working_dir")
        is_same = project == layout.project.users_name or folder == str(layout.project.folder)
        return is_same and not labels.owner_of(project)

    found = client.api.containers(all=True, filters={"label": labels.PROJECT_LABEL})
    return [each for each in found if is_theirs(each["Labels"])]


def install(client: Any, layout: Layout, own_file: Path, folder: Path) -> None:
    """`folder` is to come first on the PATH."""
    project, theirs = layout.project, _users_containers(client, layout)
    settings = {
        "project": project.name,
        "options": project.options([own_file]),
        "files": [os.path.realpath(each) for each in (own_file, *project.files)],
        "names": [*layout.fixed_names, *(n.lstrip("/") for each in theirs for n in each["Names"])],
        "ids": [each["Id"][:12] for each in theirs],
        "common": list(layout.common_words),
        "refusal": str(folder / _REFUSAL),
    }
    folder.mkdir(exist_ok=True)
    (path := folder / "guard.json").write_text(json.dumps(settings))
    for name in "docker", "docker-compose":
        if program := find_program(name, project.folder):
            words = shlex.join([sys.executable, "-I", "-S", guard.__file__, str(path), program])
            (folder / name).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
            (folder / name).chmod(0o700)


def check(folder: Path) -> None:
    if (path := folder / _REFUSAL).exists():
        raise InputError(path.read_text())
