"""The `probe` of a system file: a client's request, and how often it is sent."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from loopbed_core.entries import entry, only_keys, optional
from loopbed_core.errors import Invalid, quoted
from loopbed_core.units import positive_duration
from loopbed_orchestrator.drills.reading.words import Command, Variables, expand

_KINDS = ("http", "tcp", "command", "python")
_HTTP_KEYS = ("method", "headers", "body")
_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


def parse_text(value: object) -> str:
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise Invalid(f"expected text, got {quoted(value)}")
    return str(value)


@dataclass(frozen=True)
class Http:
    url: str
    method: str
    headers: Mapping[str, str]
    body: str | None

    def expanded(self, variables: Variables) -> Http:
        def filled(text: str) -> str:
            return expand(text, variables)

        def header(text: str) -> str:
            if re.search("[\r\n]", text := filled(text).strip()):
                raise Invalid("must be one line")
            return text

        keys: dict[str, Any] = {"http": self.url, "headers": self.headers, "body": self.body}
        return Http(
            entry(keys, "http", lambda url: _url(filled(url))),
            self.method,
            entry(keys, "headers", lambda own: {name: entry(own, name, header) for name in own}),
            self.body and entry(keys, "body", filled),
        )


def _url(text: str) -> str:
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    except ValueError:
        pass
    raise Invalid(f"expected http://HOST:PORT/PATH, got {quoted(text)}")


@dataclass(frozen=True)
class Tcp:
    written: str

    def address(self, variables: Variables) -> tuple[str, int]:
        text = expand(self.written, variables).removeprefix("tcp://")
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and 0 < int(port[:9]) < 65536):
            raise Invalid(f"expected HOST:PORT, got {quoted(text)}")
        return host.strip("[]") or "127.0.0.1", int(port)


@dataclass(frozen=True)
class Function:
    file: str
    name: str


@dataclass(frozen=True)
class Probe:
    request: Http | Tcp | Command | Function
    every: float
    timeout: float


def _function(value: object) -> Function:
    file, _, name = parse_text(value).rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise Invalid(f"expected FILE.py:FUNCTION, got {quoted(value)}")
    return Function(file, name)


def _method(value: object) -> str:
    if not _TOKEN.fullmatch(text := parse_text(value)):
        raise Invalid(f"expected a method such as GET or POST, got {quoted(value)}")
    return text.upper()


def _headers(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise Invalid(f"expected names, each with its value; got {quoted(value)}")
    for name in value:
        if not _TOKEN.fullmatch(name):
            raise Invalid("cannot be a header's name", name)
    return {name: entry(value, name, parse_text) for name in value}


def _body(value: object) -> str:
    if isinstance(value, dict | list):
        raise Invalid(f"expected text; put JSON in quotes, as in '{json.dumps(value)[:40]}'")
    return "" if value is None else str(value)


def _every(value: object) -> float:
    if (every := positive_duration(value)) < 0.001:
        raise Invalid("must be at least 1 ms")
    return every


def parse_probe(value: object) -> Probe:
    keys = only_keys(value, *_KINDS, *_HTTP_KEYS, "every", "timeout")
    if len(kinds := [kind for kind in _KINDS if kind in keys]) != 1:
        raise Invalid(f"needs exactly one of {', '.join(_KINDS)}", *kinds[1:2])
    request: Http | Tcp | Command | Function
    if "http" in keys:
        body: str | None = optional(keys, "body", _body, None)
        method = optional(keys, "method", _method, "GET" if body is None else "POST")
        headers: dict[str, str] = optional(keys, "headers", _headers, {})
        request = Http(entry(keys, "http", parse_text), method, headers, body)
    elif stray := [key for key in _HTTP_KEYS if key in keys]:
        raise Invalid("is only for an http probe", stray[0])
    elif "tcp" in keys:
        request = Tcp(entry(keys, "tcp", parse_text))
    elif "command" in keys:
        request = entry(keys, "command", Command.parse)
    else:
        request = entry(keys, "python", _function)
    every = optional(keys, "every", _every, 0.05)
    return Probe(request, every, optional(keys, "timeout", positive_duration, 1.0))
