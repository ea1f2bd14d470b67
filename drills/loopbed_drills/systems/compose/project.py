"""A user's Compose files as Compose itself reads them, and a copy's file as it is written."""

from __future__ import annotations

import contextlib
import io
import json
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from dotenv.parser import parse_stream

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.systems.variables import STAND_IN
from loopbed_drills.words import Variables, find_program

#: The files that Compose looks for in a folder. It takes the first of each kind that is there.
USUAL = ("compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml")
OVERRIDES = tuple(
    f"{stem}.override.{ending}"
    for stem in ("compose", "docker-compose")
    for ending in ("yml", "yaml")
)
_TO_READ = 60
_LONGEST_SECRET = 65_536

#: The merged files. Its text is as a container gets it, so a `$` in it begins no variable.
Config = dict[str, Any]


class _Tool(NamedTuple):
    words: list[str]
    is_v1: bool


def _run(words: Sequence[str], **options: Any) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TO_READ,
            **options,
        )
    except subprocess.TimeoutExpired:
        raise InfrastructureError(f"Compose gave no answer in {_TO_READ} s") from None


@cache
def _tool(docker: str | None, standalone: str | None) -> _Tool:
    if docker and not _run([docker, "compose", "version"]).returncode:
        return _Tool([docker, "compose"], is_v1=False)
    if not standalone:
        raise InfrastructureError("`compose` needs `docker compose` or `docker-compose`")
    return _Tool([standalone], _run([standalone, "version", "--short"]).stdout.startswith("1."))


def first_there(folder: Path, names: Sequence[str]) -> Path | None:
    return next((folder / name for name in names if os.path.isfile(folder / name)), None)


def _text(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace") if os.path.isfile(path) else ""


def dot_env(folder: Path) -> dict[str, str]:
    lines = parse_stream(io.StringIO(_text(folder / ".env")))
    return {each.key: each.value for each in lines if each.key and each.value}


def setting(name: str, folder: Path) -> str:
    """One of Compose's own variables."""
    return os.environ.get(name) or dot_env(folder).get(name, "")


def _mapped(data: Any, change: Callable[[str], str], change_key: Callable[[str], str] = str) -> Any:
    if isinstance(data, dict):
        return {change_key(k): _mapped(v, change, change_key) for k, v in data.items()}
    if isinstance(data, list):
        return [_mapped(each, change, change_key) for each in data]
    return change(data) if isinstance(data, str) else data


def _unescaped(printed: Config, *, is_v1: bool) -> Config:
    """Compose prints each `$` twice, but for version 1 in a volume's short form."""

    def single(text: str) -> str:
        return str(text).replace("$$", "$")

    config: Config = _mapped(printed, single, single)
    for name, keys in printed.get("services", {}).items() if is_v1 else []:
        for index, volume in enumerate(keys.get("volumes", [])):
            if isinstance(volume, str):
                config["services"][name]["volumes"][index] = volume
    return config


class _Quoting(yaml.SafeDumper):
    """The two versions of Compose disagree on which bare words, such as 08, are numbers."""


_Quoting.add_representer(
    str, lambda to, text: to.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


def to_yaml(config: Config) -> str:
    escaped = _mapped(config, lambda text: text.replace("$", "$$"))
    return yaml.dump(escaped, Dumper=_Quoting, width=2**30)


def _secrets_of(config: Mapping[str, Any], variables: Variables) -> Iterator[str]:
    for keys in config["services"].values():
        yield from found_in({key: value for key, value in keys.items() if key != "secrets"})
    for kind in "volumes", "configs":
        yield from found_in(list((config.get(kind) or {}).values()))
    for keys in (config.get("secrets") or {}).values():
        yield variables.get(keys.get("environment"), "")
        with contextlib.suppress(OSError):
            if os.path.getsize(path := keys.get("file", "")) <= _LONGEST_SECRET:
                yield from found_in(_text(Path(path)), is_secret=True)


@dataclass(frozen=True)
class Project:
    files: Sequence[Path]
    #: Where the paths in its files start from, and its `.env` is.
    folder: Path
    name: str = STAND_IN
    #: Those that are found in it are added.
    secrets: Secrets = field(default_factory=Secrets)
    #: Of the variables that its files use and that are not set: each with its place.
    unset: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _tool(self) -> _Tool:
        return _tool(*(find_program(name, self.folder) for name in ("docker", "docker-compose")))

    @property
    def users_name(self) -> str:
        """What Compose calls the project when its user runs it."""
        written = [n for p in self.files for n in re.findall(r"(?m)^name:\W*([\w-]+)", _text(p))]
        name = setting("COMPOSE_PROJECT_NAME", self.folder) or [self.folder.name, *written][-1]
        return re.sub("[^a-z0-9_-]", "", name.lower()).lstrip("_-")

    def options(self, files: Sequence[Path]) -> list[str]:
        named = [word for path in files for word in ("-f", str(path))]
        return ["-p", self.name, "--project-directory", str(self.folder), *named]

    def command(self, files: Sequence[Path], *arguments: str) -> list[str]:
        return [*self._tool.words, *self.options(files), *arguments]

    def _place_of(self, variable: str) -> str:
        for path in self.files:
            for number, text in enumerate(_text(path).splitlines(), 1):
                if re.search(rf"\$\W?{variable}\b", text):
                    return f"{path.name}, line {number}"
        return self.files[0].name

    def _printed(self, variables: Variables) -> subprocess.CompletedProcess[str]:
        """With the services of every profile, unless one that is off cannot be read."""
        env = {**os.environ, **variables, "COMPOSE_PROJECT_NAME": self.name}
        if not self._tool.is_v1:
            asked = "config", "--format=json"
            done = _run(self.command(self.files, "--profile=*", *asked), cwd=self.folder, env=env)
            return (
                _run(self.command(self.files, *asked), cwd=self.folder, env=env)
                if done.returncode
                else done
            )
        # Version 1 refuses the project's `name`, which a copy does not keep in any case.
        with tempfile.TemporaryDirectory() as folder:
            files = list(self.files)
            for index, path in enumerate(files):
                text, found = re.subn(r"(?m)^name:.*", "", _text(path))
                if found:
                    files[index] = Path(folder, f"{index}-{path.name}")
                    files[index].write_text(text, "utf-8")
            return _run(self.command(files, "config"), cwd=self.folder, env=env)

    def _refusal(self, said: str) -> Invalid:
        """Compose may quote its files, of whose secrets there is then no other way to learn."""
        self.secrets.add(found_in(re.sub("[\"']", "", _text(self.folder / ".env")).splitlines()))
        for path in self.files:
            with contextlib.suppress(yaml.YAMLError, LookupError, TypeError, AttributeError):
                self.secrets.add(_secrets_of(yaml.load(_text(path), yaml.BaseLoader), {}))
        lines = [line for line in said.splitlines() if "variable is not set" not in line]
        cause = " ".join(self.secrets.hide("\n".join(lines)).split())[-400:]
        return Invalid("; ".join([*self.warnings, cause]))

    @property
    def warnings(self) -> list[str]:
        return [f"{place}: the variable ${name} is not set" for name, place in self.unset.items()]

    def _keep_those_on(self, services: dict[str, Any], wanted: Collection[str]) -> None:
        """Of the profiles that are off, only those of the `wanted` services stay, and stay off."""
        on = {each.strip() for each in setting("COMPOSE_PROFILES", self.folder).split(",")}
        kept = {each for name in wanted for each in services.get(name, {}).get("profiles", [])}
        for name, keys in list(services.items()):
            if "*" in on or on.intersection(keys.get("profiles") or on):
                keys.pop("profiles", None)
            elif kept.isdisjoint(keys["profiles"]):
                del services[name]
        for name, keys in services.items():
            if not keys.keys() & {"build", "provider"} and not keys.get("image"):
                raise self._refusal(f"the service {name} has neither an image nor a build")
            needed = keys.get("depends_on") or {}
            for other in needed.keys() - services.keys() if isinstance(needed, dict) else ():
                if needed.pop(other).get("required", True):
                    raise self._refusal(f"{name} depends on {other}, whose profile is off")

    def read(self, variables: Variables, wanted: Collection[str] = ()) -> Config:
        """The files merged into one, with their variables filled in. Raises `Invalid`."""
        self.secrets.add(found_in(written := dot_env(self.folder)))
        done = self._printed(variables)
        self.unset.clear()
        for name in re.findall(r"The \W*(\w+)\W* variable is not set", done.stderr):
            self.unset[name] = self._place_of(name)
        if done.returncode:
            raise self._refusal(done.stderr)
        is_v1 = self._tool.is_v1
        printed = yaml.safe_load(done.stdout) if is_v1 else json.loads(done.stdout)
        config = _unescaped(printed, is_v1=is_v1)
        if config.get("services"):
            self.secrets.add(_secrets_of(config, written | dict(os.environ)))
            self._keep_those_on(config["services"], wanted)
        if not config.get("services"):
            raise Invalid(f"{self.files[0].name} has no services that `up` would start")
        return config
