"""A system file's Compose project, as one copy will run it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path

from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.compose import isolation, mounts, ports
from loopbed_drills.systems.compose.builds import Builds
from loopbed_drills.systems.compose.project import Project
from loopbed_drills.words import Variables, scripts_among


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
