"""The system file: how to start a user's system, break it and probe it."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, WithJsonSchema

from loopbed_core import limits
from loopbed_core.drills import PROBES as PROBE_HOST
from loopbed_core.entries import items, only_keys
from loopbed_core.errors import Invalid, masking, quoted
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.scenarios import textfile
from loopbed_core.scenarios.document import Document, Style, parse_document
from loopbed_core.units import (
    parse_choice,
    parse_duration,
    parse_flag,
    parse_name,
    parse_probability,
    positive_duration,
)
from loopbed_drills.faults import mix
from loopbed_drills.faults.base import BUILT_IN, Fault
from loopbed_drills.faults.custom import Custom, CustomQuickRestart, FaultCommands
from loopbed_drills.hosts import addresses_of, hosts_of
from loopbed_drills.keys import (
    COMMAND,
    WORD,
    Keys,
    OptionalCommand,
    PositiveDuration,
    Text,
    entries_of,
    named,
    parse_text,
)
from loopbed_drills.probes.base import Probe
from loopbed_drills.probes.kinds import PROBES, parse_probe
from loopbed_drills.process import Process, parse_process
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.words import Command, expand, fill_known, variable_for, variables_in

#: `commands` is a kind of system only where it stands alone.
KINDS = ("processes", "compose", "kubernetes", "commands")
PRIVATE = "network: private"
#: The mappings whose keys are the user's own names.
_NAMED = ("processes", "commands", "members", "faults", "leader")
#: The keys whose values go to the user's programs.
_PASSED_ON = (
    *("processes", "compose", "kubernetes", "commands", "probe"),
    *("setup", "ready", "verify", "alive", "leader", "deploy"),
)
_NAMES = schemas.either(schemas.NAME, {"type": "array", "items": schemas.NAME})


def _names(value: object) -> list[str]:
    return items(value if isinstance(value, list) else [value], parse_name, 1)


def _ports(value: object) -> list[str]:
    names = [] if value in (None, []) else [variable_for("PORT", name) for name in _names(value)]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise Invalid(f"gives ${name} a second time", index)
    return names


def _leader(value: object) -> Command | dict[str, Command]:
    if isinstance(value, Mapping):
        return named(Command.parse, "db: ./is-primary $MEMBER")(value)
    return Command.parse(value)


def _background(value: object) -> float:
    if (share := parse_probability(value)) >= 0.5:
        raise Invalid(f"expected a share under 50%, such as 0.1%; got {quoted(value)}")
    return share


def _style(path: tuple[str | int, ...]) -> Style:
    """What is passed on to the user's programs must arrive as it was written."""
    match path:
        case ("probe", "json", *_):
            return "json"
        case ("processes", _, "env", *_) | ("probe", "headers", *_):
            return "text"
        case ("probe", "every" | "timeout") | ("probe", "expect", "status", *_):
            return "usual"
    return "words" if path[:1] and path[0] in _PASSED_ON else "usual"


def _written_secrets(keys: Mapping[str, Any]) -> Iterator[str]:
    """As the file has them, with their variables."""
    for key in _PASSED_ON:
        given = keys.get(key)
        # A process may be called `auth`, and its command is no secret for that.
        for each in given.values() if key in _NAMED and isinstance(given, Mapping) else [given]:
            yield from found_in(each)


def _secrets(keys: Mapping[str, Any]) -> Secrets:
    """Those of the environment, and of keys that have not been checked yet."""
    given = keys.get("processes")
    processes = given.values() if isinstance(given, Mapping) else []
    envs = [each.get("env") for each in processes if isinstance(each, Mapping)]
    filled = [
        {name: fill_known(str(value), {}) for name, value in env.items()}
        for env in envs
        if isinstance(env, Mapping)
    ]
    written = [fill_known(each, own) for each in _written_secrets(keys) for own in filled or [{}]]
    whole = (each for each in written if not re.fullmatch(r"\$[A-Z_0-9]+", each))
    return Secrets([*found_in(os.environ), *whole])


_Paths = Annotated[
    list[str],
    parsed(lambda value: items(value if isinstance(value, list) else [value], parse_text, 1)),
    WithJsonSchema(schemas.either(WORD, {"type": "array", "items": WORD, "minItems": 1})),
]


class Cluster(Keys):
    manifests: _Paths
    context: Text
    image: Text = "busybox:1.37"

    @classmethod
    def parse(cls, value: object) -> Self:
        keys = only_keys(value, *cls.names())
        if not expand(str(keys.get("context") or ""), {}).strip():
            advice = "`kubectl config get-contexts` lists them; the current one may be production"
            raise Invalid(f"needs a `context`, that of a cluster for tests; {advice}")
        return super().parse(
            {
                k: expand(v, {}) if k != "manifests" and isinstance(v, str) else v
                for k, v in keys.items()
            }
        )


class SystemFile(Keys):
    processes: Annotated[
        dict[str, Process],
        parsed(named(parse_process, "web1: ./server")),
        WithJsonSchema(entries_of(schemas.either(COMMAND, Process.json_schema()))),
    ] = Field(default={})
    network: Annotated[
        str | None,
        parsed(lambda value: parse_choice(value, ("private",))),
        WithJsonSchema(schemas.word("private")),
    ] = None
    compose: _Paths = Field(default=[])
    kubernetes: Annotated[
        Cluster | None, parsed(Cluster.parse), WithJsonSchema(Cluster.json_schema())
    ] = None
    commands: Annotated[
        dict[str, FaultCommands],
        parsed(named(FaultCommands.parse, "kill: {break: ..., mend: ...}")),
        WithJsonSchema(entries_of(FaultCommands.json_schema())),
    ] = Field(default={})
    members: Annotated[
        dict[str, list[str]],
        parsed(named(_names, "db1: [redis1, sentinel1]")),
        WithJsonSchema(entries_of(_NAMES)),
    ] = Field(default={})
    #: The names of their variables.
    ports: Annotated[
        list[str], parsed(_ports), WithJsonSchema(schemas.either(_NAMES, {"type": "null"}))
    ] = Field(default=[])
    probe: Annotated[
        Probe,
        parsed(parse_probe),
        WithJsonSchema(schemas.either(*(each.json_schema() for each in PROBES.values()))),
    ]
    faults: Annotated[
        dict[str, mix.Choice],
        parsed(mix.parse_faults),
        WithJsonSchema(mix.json_schema()),
    ] = Field(default={})
    clients: Annotated[
        list[str],
        parsed(lambda value: [] if value == [] else _names(value)),
        WithJsonSchema(_NAMES),
    ] = Field(default=[])
    deploy: OptionalCommand = None
    grace: Annotated[float, parsed(parse_duration), WithJsonSchema(schemas.DURATION)] = 10.0
    setup: OptionalCommand = None
    ready: OptionalCommand = None
    verify: OptionalCommand = None
    alive: OptionalCommand = None
    leader: Annotated[
        Command | dict[str, Command] | None,
        parsed(_leader),
        WithJsonSchema(schemas.either(COMMAND, entries_of(COMMAND))),
    ] = None
    blackout: Annotated[bool | None, parsed(parse_flag), WithJsonSchema(schemas.FLAG)] = None
    background: Annotated[float, parsed(_background), WithJsonSchema(schemas.PROBABILITY)] = 0.001
    settle: PositiveDuration = 2.0
    patience: Annotated[
        float | None, parsed(positive_duration), WithJsonSchema(schemas.POSITIVE)
    ] = None

    startup: Annotated[
        float | None, parsed(positive_duration), WithJsonSchema(schemas.POSITIVE)
    ] = None

    _path: Path
    _secrets: Secrets
    _document: Document

    @property
    def path(self) -> Path:
        return self._path

    @property
    def document(self) -> Document:
        return self._document

    @property
    def folder(self) -> Path:
        return self.path.parent

    def paths(self, written: Sequence[str]) -> list[Path]:
        return [self.folder / expand(name, {}) for name in written]

    @property
    def compose_files(self) -> list[Path]:
        return self.paths(self.compose)

    @property
    def kind(self) -> str:
        kind = next(kind for kind in KINDS if kind in self.model_fields_set)
        return PRIVATE if self.network and self.processes else kind

    @property
    def already_runs(self) -> bool:
        return self.kind == "commands"

    @cached_property
    def known_faults(self) -> dict[str, Fault[Any]]:
        """With their settings. A fault of the user's own hides a built-in one of its name."""
        own = [Custom(name, each) for name, each in self.commands.items()]
        if self.already_runs and "kill" in self.commands:
            own.insert(0, CustomQuickRestart(self.commands["kill"]))
        known = BUILT_IN | {each.name: each for each in own}
        for name, choice in self.faults.items():
            if name in known:
                with self.at(*self.place_of(name)):
                    known[name] = known[name].with_settings(choice.settings)
        return known

    def place_of(self, fault: str) -> tuple[str | int, ...]:
        """Where `faults` names it."""
        written = self.document.data["faults"]
        for index, item in enumerate(written if isinstance(written, list) else []):
            if isinstance(item, Mapping) and fault in item:
                return "faults", index, fault
            if str(item) == fault:
                return "faults", index
        return ("faults", fault) if isinstance(written, Mapping) else ("faults",)

    @cached_property
    def hosts(self) -> dict[str, str]:
        """By process."""
        return hosts_of(self.processes, self.members)

    @cached_property
    def addresses(self) -> dict[str, str]:
        """By host."""
        hosts = [PROBE_HOST, *self.hosts.values()]
        return addresses_of(hosts) if self.network else dict.fromkeys(hosts, "127.0.0.1")

    @cached_property
    def host_variables(self) -> dict[str, str]:
        named = self.hosts | {host: host for host in self.hosts.values()}
        found = {variable_for("HOST", name): self.addresses[host] for name, host in named.items()}
        if self.compose:  # only those that this file uses, since the Compose file may have its own
            used = variables_in(json.dumps(self.document.data))
            found = {name: "127.0.0.1" for name in used if name.startswith("HOST_")}
        return found

    def variables_for(self, member: str) -> dict[str, str]:
        """What a command that is run for one member gets, beside the copy's variables."""
        own = {"MEMBER_HOST": self.addresses.get(member, "")} if self.processes else {}
        return {"MEMBER": member} | own

    @property
    def deploys_each(self) -> bool:
        """Whether a deploy takes the members one by one. A command with no $MEMBER takes all."""
        return not self.deploy or any("MEMBER" in word for word in self.deploy.written)

    @property
    def users(self) -> set[str]:
        return {each.user for each in self.processes.values() if each.user}

    @property
    def unchecked_faults(self) -> list[str]:
        """Those of which nothing shows that they land."""
        own = (each for each in self.known_faults.values() if isinstance(each, Custom))
        return [each.name for each in own if not (each.has_landed or self.alive)]

    @property
    def secrets(self) -> Secrets:
        """Those of a Compose project, or of manifests, are added when these are read."""
        return self._secrets

    @cached_property
    def masked(self) -> str:
        """Its keys as JSON, without the secrets that are written in it."""
        own = Secrets(_written_secrets(self.document.data))
        return own.hide(json.dumps(self.document.data, indent=0))

    @property
    def digest(self) -> str:
        """The same for the same keys, whatever the comments and the layout."""
        return hashlib.sha256(self.masked.encode()).hexdigest()[:16]

    def leader_of(self, tier: str) -> Command | None:
        return self.leader.get(tier) if isinstance(self.leader, dict) else self.leader

    def parts(self, *members: str) -> list[str]:
        """The processes, services or names that make up these members."""
        return list(dict.fromkeys(p for each in members for p in self.members.get(each, [each])))

    @contextmanager
    def at(self, *path: str | int) -> Iterator[None]:
        """Give a problem its place in the file, and mask the values that it quotes."""
        try:
            with masking(self.secrets.hide):
                yield
        except Invalid as problem:
            raise self.document.error(problem.under(*path)) from None


def _parse(keys: object) -> SystemFile:
    if isinstance(keys, Mapping):
        if keys.keys() & {"model", "tiers"}:
            advice = "--system takes the file with the commands and the probe"
            raise Invalid(f"this is a scenario; {advice}")
        keys = {name: value for name, value in keys.items() if name != "$schema"}
    keys = only_keys(keys, *SystemFile.names())
    if not keys.keys() & set(KINDS):
        raise Invalid(f"needs one of {', '.join(KINDS)}")
    for first, second in itertools.combinations(KINDS[:-1], 2):
        if first in keys and second in keys:
            raise Invalid(f"give `{first}` or `{second}`, not both", second)
    return SystemFile.parse(keys)


def read_system(path: Path) -> SystemFile:
    text, _ = textfile.decode(textfile.read_bytes(path, limits.SCENARIO_BYTES), str(path))
    document = parse_document(text, str(path), named=_NAMED, style=_style)
    keys = document.data
    secrets = _secrets(keys if isinstance(keys, Mapping) else {"probe": keys})
    try:
        with masking(secrets.hide):
            file = _parse(keys)
    except Invalid as problem:
        raise document.error(problem) from None
    file._path, file._document, file._secrets = path.absolute(), document, secrets
    return file


def json_schema() -> schemas.Schema:
    """For editors. It leaves out what depends on the scenario or on the machine."""
    own: schemas.Schema = SystemFile.json_schema() | {
        "anyOf": [{"required": [kind]} for kind in KINDS],
        "not": {"anyOf": [{"required": [*two]} for two in itertools.combinations(KINDS[:-1], 2)]},
    }
    own["properties"]["$schema"] = {}
    header = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "loopbed system file",
    }
    return header | own | {"$defs": schemas.definitions()}
