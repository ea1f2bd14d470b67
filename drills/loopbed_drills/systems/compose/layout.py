"""A system file's Compose project, as one copy will run it."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.compose import isolation, mounts, ports
from loopbed_drills.systems.compose.project import Project
from loopbed_drills.words import Variables, scripts_among

_FROM = re.compile(r"(?im)(^\s*FROM\s+(?:--\S+\s+)*|--from=)(\S+)")


def _tagged(image: str) -> str:
    return image if ":" in image.rpartition("/")[2] else f"{image}:latest"


class Builds:
    def __init__(self, services: Mapping[str, Any], project: str, users_project: str) -> None:
        """It changes the services."""
        self._services = services
        #: The copy's name for each of the user's.
        self._renamed: dict[str, str] = {}
        #: By the copy's name: the user's, where the files give one.
        self.named: dict[str, str] = {}
        for name, keys in services.items():
            if "build" in keys:
                self._rename(keys, f"{project}-{name}".lower(), [users_project, name])
        for keys in services.values():
            if image := keys.get("image"):
                keys["image"] = self._renamed.get(_tagged(image), image)
            if keys.get("pull_policy") not in ("never", "build"):  # a pull moves the user's tag
                keys.pop("pull_policy", None)

    def _rename(self, keys: dict[str, Any], own: str, usual: list[str]) -> None:
        if theirs := keys.get("image"):
            own = self._renamed.setdefault(_tagged(theirs), own)
            self.named[own] = theirs
        else:
            self._renamed |= {_tagged(mark.join(usual)): own for mark in "-_"}
        keys["image"] = own
        for key in "tags", "cache_to":
            keys["build"].pop(key, None)

    def rebase(self, folder: Path) -> bool:
        """Give each image that is built from another of them a Dockerfile in this folder.

        Returns whether there is such an image.
        """

        def renamed(found: re.Match[str]) -> str:
            return found[1] + self._renamed.get(_tagged(found[2]), found[2])

        any_is = False
        for index, keys in enumerate(self._services.values()):
            with contextlib.suppress(KeyError, OSError, UnicodeError):
                build = keys["build"]
                text = Path(build["context"], build.get("dockerfile") or "Dockerfile").read_text()
                if (own := _FROM.sub(renamed, text)) != text:
                    (path := folder / f"{index}.Dockerfile").write_text(own)
                    build["dockerfile"], any_is = str(path), True
        return any_is


def _said_to_compose(file: SystemFile) -> Iterator[str]:
    """A command may run a service whose profile is off, such as a tool that checks the data."""
    for key, value in file.document.data.items():
        words = re.findall(r"[\w./-]+", json.dumps(value))
        text = " ".join([*words, *scripts_among(words, file.folder)])
        if key != "compose" and re.search("docker[ -]compose", text):
            yield from re.findall(r"[\w.-]+", text)


class Layout:
    def __init__(self, file: SystemFile, name: str, variables: Variables) -> None:
        """`name` and `variables` are the copy's."""
        self.project = Project(file.compose_files, file.compose_files[0].parent, name, file.secrets)
        with file.at("compose"):
            self.config = self.project.read(variables, set(_said_to_compose(file)))
        services = self.config["services"]
        self.fixed_names = isolation.fixed_names(self.config, name)
        #: Words that the name of a container may also be, such as `postgres`.
        self.common_words = {*services} | {
            word for keys in services.values() for word in re.split("[/:]", keys.get("image", ""))
        }
        isolation.isolate(self.config, self.project.users_name)
        self.builds = Builds(services, name, self.project.users_name)
        self.moved = ports.move(file, services, variables)
        self.mounts = mounts.plan(services, Path(variables["DIR"]))
        #: What cannot be copied, in words.
        self.shared = [*isolation.the_users(self.config, variables), *self.mounts.shared]
        self.clashes = list(isolation.clashes(self.config, variables))
        #: Those that `up` starts.
        self.services = {name: keys for name, keys in services.items() if "profiles" not in keys}
