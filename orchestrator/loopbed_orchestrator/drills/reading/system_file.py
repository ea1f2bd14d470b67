"""The system file: how to start a user's system, break it and probe it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from loopbed_core import limits
from loopbed_core.entries import entry, items, only_keys, optional
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.scenarios import textfile
from loopbed_core.scenarios.document import Document, parse_document
from loopbed_core.units import parse_name, parse_number, parse_probability, positive_duration
from loopbed_orchestrator.drills.reading.probe import Probe, parse_probe, parse_text
from loopbed_orchestrator.drills.reading.words import Command, port_variable

T = TypeVar("T")

_KINDS = ("processes", "compose", "commands")
HOOKS = ("setup", "ready", "verify")
_KEYS = (*_KINDS, "members", "ports", "probe", "faults", *HOOKS, "settle", "patience")
_NAMED = ("processes", "commands", "members", "faults", "headers")


class Remedy(NamedTuple):
    breaks: Command
    mends: Command


@dataclass(frozen=True)
class SystemFile:
    path: Path
    document: Document
    #: One of these three is given.
    processes: Mapping[str, Command]
    compose: str | None
    commands: Mapping[str, Remedy]
    members: Mapping[str, list[str]]
    #: The variables' names.
    ports: list[str]
    probe: Probe
    #: Shares, which add up to 1.
    faults: Mapping[str, float]
    hooks: Mapping[str, Command]
    settle: float
    patience: float | None

    @property
    def folder(self) -> Path:
        return self.path.parent

    def parts(self, *members: str) -> list[str]:
        """The processes, services or names that make up these members."""
        return list(dict.fromkeys(p for each in members for p in self.members.get(each, [each])))

    @contextmanager
    def at(self, *path: str | int) -> Iterator[None]:
        """Give a problem its place in the file."""
        try:
            yield
        except Invalid as problem:
            raise self.document.error(problem.under(*path)) from None


def _named(parse: Callable[[Any], T], example: str) -> Callable[[object], dict[str, T]]:
    def read(value: object) -> dict[str, T]:
        if not isinstance(value, Mapping) or not value:
            raise Invalid(f"expected entries such as {example}; got {quoted(value)}")
        return {parse_name(name): entry(value, name, parse) for name in value}

    return read


def _remedy(value: object) -> Remedy:
    keys = only_keys(value, "break", "mend")
    return Remedy(entry(keys, "break", Command.parse), entry(keys, "mend", Command.parse))


def _names(value: object) -> list[str]:
    return items(value if isinstance(value, list) else [value], parse_name, 1)


def _ports(value: object) -> list[str]:
    names = [] if value in (None, []) else [port_variable(name) for name in _names(value)]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise Invalid(f"gives ${name} a second time", index)
    return names


def _faults(value: object, known: list[str]) -> dict[str, float]:
    def share(value: object) -> float:
        found = parse_probability(value) if "%" in str(value) else parse_number(value)
        if not 0 <= found < math.inf:
            raise Invalid(f"expected a share such as 80%, got {quoted(value)}")
        return found

    if isinstance(value, Mapping):
        shares = {name: entry(value, name, share) for name in value}
    else:
        shares = dict.fromkeys(_names(value), 1.0)
    for index, name in enumerate(shares):
        if name not in known:
            advice = "it needs `compose`" if name == "isolate" else hint(name, known)
            raise Invalid(
                f"unknown fault {quoted(name)}; {advice}",
                name if isinstance(value, Mapping) else index,
            )
    total = sum(shares.values())
    in_percent = isinstance(value, Mapping) and any("%" in str(each) for each in value.values())
    if not total or (in_percent and abs(total - 1) > 0.015):
        raise Invalid(f"the shares add up to {total:.0%}, not 100%")
    return {name: each / total for name, each in shares.items() if each}


def _build(path: Path, document: Document) -> SystemFile:
    if isinstance(document.data, Mapping) and document.data.keys() & {"model", "tiers"}:
        raise Invalid("this is a scenario; --system takes the file with the commands and the probe")
    keys = only_keys(document.data, *_KEYS)
    if len(kinds := [kind for kind in _KINDS if kind in keys]) != 1:
        raise Invalid(f"needs exactly one of {', '.join(_KINDS)}", *kinds[1:2])
    commands: dict[str, Remedy] = optional(
        keys, "commands", _named(_remedy, "kill: {break: ..., mend: ...}"), {}
    )
    usual = list(commands) or ["kill", "pause"]
    known = usual + ["isolate"] * ("compose" in keys)
    return SystemFile(
        path,
        document,
        processes=optional(keys, "processes", _named(Command.parse, "web1: ./server"), {}),
        compose=optional(keys, "compose", parse_text, None),
        commands=commands,
        members=optional(keys, "members", _named(_names, "db1: [redis1, sentinel1]"), {}),
        ports=optional(keys, "ports", _ports, []),
        probe=entry(keys, "probe", parse_probe),
        faults=optional(keys, "faults", lambda v: _faults(v, known), _faults(usual, known)),
        hooks={name: entry(keys, name, Command.parse) for name in HOOKS if name in keys},
        settle=optional(keys, "settle", positive_duration, 2.0),
        patience=optional(keys, "patience", positive_duration, None),
    )


def read_system(path: Path) -> SystemFile:
    text, _ = textfile.decode(textfile.read_bytes(path, limits.SCENARIO_BYTES), str(path))
    document = parse_document(text, str(path), named=_NAMED)
    try:
        return _build(path.absolute(), document)
    except Invalid as problem:
        raise document.error(problem) from None
