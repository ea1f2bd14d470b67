"""A user's Compose files, as Compose itself reads them."""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.system.children import last_lines
from loopbed_drills.words import Variables, find_program

#: The name of the project while there is no copy.
STAND_IN = "loopbed-project"
#: The files that Compose looks for in a folder. It takes the first of each kind that is there.
USUAL = ("compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml")
OVERRIDES = tuple(
    f"{stem}.override.{ending}"
    for stem in ("compose", "docker-compose")
    for ending in ("yml", "yaml")
)


class Unset(Invalid):
    def __init__(self, variable: str, place: str) -> None:
        super().__init__(f"{place}: the variable ${variable} is not set")
        self.variable = variable


@cache
def _tool(docker: str | None, standalone: str | None) -> list[str]:
    if (
        docker
        and not subprocess.run([docker, "compose", "version"], capture_output=True).returncode
    ):
        return [docker, "compose"]
    if not standalone:
        raise InfrastructureError("`compose` needs `docker compose` or `docker-compose`")
    return [standalone]


def first_there(folder: Path, names: Sequence[str]) -> Path | None:
    return next((folder / name for name in names if os.path.isfile(folder / name)), None)


@dataclass(frozen=True)
class Project:
    files: Sequence[Path]
    #: Where the paths in its files start from, and its `.env` is.
    folder: Path
    name: str = STAND_IN

    def command(self, *arguments: str) -> list[str]:
        tool = _tool(*(find_program(name, self.folder) for name in ("docker", "docker-compose")))
        files = [word for path in self.files for word in ("-f", str(path))]
        return [*tool, "-p", self.name, "--project-directory", str(self.folder), *files, *arguments]

    @property
    def variables(self) -> dict[str, str]:
        """With these, Compose in a user's command finds the project."""
        files = os.pathsep.join(map(str, self.files))
        return {"COMPOSE_PROJECT_NAME": self.name, "COMPOSE_FILE": files}

    def _place_of(self, variable: str) -> str:
        for path in self.files:
            for number, text in enumerate(path.read_text(errors="replace").splitlines(), 1):
                if re.search(rf"\$\W?{variable}\b", text):
                    return f"{path.name}, line {number}"
        return self.files[0].name

    def read(self, variables: Variables) -> dict[str, Any]:
        """The files merged into one, with their variables filled in. Raises `Invalid`."""
        done = subprocess.run(
            self.command("config"),
            cwd=self.folder,
            env={**os.environ, **variables},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        if unset := re.search(r"The \W*(\w+)\W* variable is not set", done.stderr):
            raise Unset(unset[1], self._place_of(unset[1]))
        if done.returncode:
            raise Invalid(last_lines(" ".join(done.stderr.split())[-400:]))
        config: dict[str, Any] = yaml.safe_load(done.stdout)
        if not config.get("services"):
            raise Invalid(f"{self.files[0].name} has no services")
        return config
