"""A probe that sends an HTTP request, which is served if its status is 2xx."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

import aiohttp
from pydantic import Field, WithJsonSchema

from loopbed_core.entries import entry
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.spec import parsed
from loopbed_orchestrator.drills.keys import WORD, Text, parse_text
from loopbed_orchestrator.drills.probes.base import Probe, Send, Unserved
from loopbed_orchestrator.drills.words import Variables, expand

_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADERS = {"type": "object", "additionalProperties": WORD}
_BODY = {"not": {"type": ["object", "array"]}}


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


def _url(text: str) -> str:
    with contextlib.suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    raise Invalid(f"expected http://HOST:PORT/PATH, got {quoted(text)}")


async def _once(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would send a GET again if its connection broke, and so hide the failure."""
    try:
        return await send(request)
    except aiohttp.ClientError as error:
        raise Unserved(str(error)) from None


class Request(NamedTuple):
    url: str
    headers: dict[str, str]
    body: str | None


class HttpProbe(Probe):
    http: Text
    method: Annotated[str | None, parsed(_method), WithJsonSchema(WORD)] = None
    headers: Annotated[dict[str, str], parsed(_headers), WithJsonSchema(_HEADERS)] = Field(
        default={}
    )
    body: Annotated[str | None, parsed(_body), WithJsonSchema(_BODY)] = None

    def _request(self, variables: Variables) -> Request:
        def header(written: str) -> str:
            if re.search("[\r\n]", text := expand(written, variables).strip()):
                raise Invalid("must be one line")
            return text

        keys = dict(self)
        return Request(
            entry(keys, "http", lambda url: _url(expand(url, variables))),
            entry(keys, "headers", lambda own: {name: entry(own, name, header) for name in own}),
            entry(keys, "body", lambda body: body and expand(body, variables)),
        )

    def check(self, variables: Variables, folder: Path) -> None:
        self._request(variables)

    def port(self, variables: Variables) -> int:
        parts = urlsplit(self._request(variables).url)
        return parts.port or (443 if parts.scheme == "https" else 80)

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Send]:
        url, headers, body = self._request(variables)
        method = self.method or ("GET" if body is None else "POST")

        async def send() -> None:
            async with session.request(
                method, url, headers=headers, data=body, allow_redirects=False
            ) as response:
                if not 200 <= response.status < 300:
                    raise Unserved(f"the status was {response.status}")
                async for _ in response.content.iter_any():
                    pass

        # A connection for each request, as a new client would make; and never through a proxy.
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(force_close=True, limit=0, use_dns_cache=False),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            middlewares=[_once],
        ) as session:
            yield send
