"""A probe that sends an HTTP request, which is served if the answer is as expected."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import aiohttp
from pydantic import Field, WithJsonSchema

from loopbed_core.entries import entry, items, under
from loopbed_core.errors import Invalid, masked, quoted
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.units import parse_whole
from loopbed_drills.keys import WORD, Keys, OptionalText, Text, parse_text
from loopbed_drills.probes import web
from loopbed_drills.probes.answers import Unserved
from loopbed_drills.probes.base import Connection, Send
from loopbed_drills.probes.calls import Caller
from loopbed_drills.probes.reading import OwnProbe
from loopbed_drills.secrets import MASK
from loopbed_drills.words import Variables, expand

_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADERS = schemas.entries(WORD)
_BODY = {"not": {"type": ["object", "array"]}}
_STATUS = schemas.either(schemas.whole(100, 599), schemas.listed(schemas.whole(100, 599), 1, 500))


def _method(value: object) -> str:
    if not _TOKEN.fullmatch(text := parse_text(value)):
        raise Invalid(f"expected a method such as GET or POST, got {quoted(value)}")
    return text.upper()


def _headers(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise Invalid("expected names, each with its value, as in {Accept: text/html}")
    for name in value:
        if not _TOKEN.fullmatch(name):
            raise Invalid("cannot be a header's name", name.split()[0] if name else name)
    return {name: entry(value, name, parse_text) for name in value}


def _body(value: object) -> str:
    if isinstance(value, dict | list):
        example = masked(json.dumps(value))[:40]
        raise Invalid(f"expected text; put JSON in quotes, as in '{example}', or under `json`")
    return "" if value is None else str(value)


def _statuses(value: object) -> list[int]:
    codes = value if isinstance(value, list) else [value]
    return items(codes, lambda code: parse_whole(code, 100, 599), 1)


def _filled(value: Any, variables: Variables) -> Any:
    """A JSON value, with the variables in its texts."""
    if isinstance(value, dict):
        return {expand(key, variables): _filled(each, variables) for key, each in value.items()}
    if isinstance(value, list):
        return [_filled(each, variables) for each in value]
    return expand(value, variables) if isinstance(value, str) else value


class Expect(Keys):
    status: Annotated[list[int] | None, parsed(_statuses), WithJsonSchema(_STATUS)] = None
    body: OptionalText = None


class Request(NamedTuple):
    method: str
    url: str
    headers: dict[str, str]
    body: str | None
    #: The text that the answer must hold.
    expected: str


class HttpProbe(OwnProbe):
    http: Text
    method: Annotated[str | None, parsed(_method), WithJsonSchema(WORD)] = None
    headers: Annotated[dict[str, str], parsed(_headers), WithJsonSchema(_HEADERS)] = Field({})
    body: Annotated[str | None, parsed(_body), WithJsonSchema(_BODY)] = None
    json_body: Annotated[Any, WithJsonSchema({})] = Field(None, alias="json")
    expect: Annotated[Expect, parsed(Expect.parse), WithJsonSchema(Expect.json_schema())] = Expect()
    ca: OptionalText = None
    server_name: OptionalText = None
    connection: Connection = "new"

    def _request(self, variables: Variables) -> Request:
        with under("http"):
            url = web.http_url(self.http, variables)
        headers = {}
        for name, written in self.headers.items():
            with under("headers", name):
                headers[name] = expand(written, variables).strip()
                if re.search("[\r\n]", headers[name]):
                    raise Invalid("must be one line")
        with under("body"):
            body = self.body and expand(self.body, variables)
        if "json_body" in self.model_fields_set:
            with under("json"):
                if body is not None:
                    raise Invalid("give `json` or `body`, not both")
                body = json.dumps(_filled(self.json_body, variables))
            if "content-type" not in map(str.lower, headers):
                headers["Content-Type"] = "application/json"
        with under("expect", "body"):
            expected = expand(self.expect.body or "", variables)
        method = self.method or ("GET" if body is None else "POST")
        return Request(method, url, headers, body, expected)

    def check(self, variables: Variables, folder: Path) -> None:
        super().check(variables, folder)
        self._request(self.numbered(variables, 1))
        with under("server_name"):
            expand(self.server_name or "", variables)
        if self.ca and "$" not in self.ca:  # else `setup` may be about to make it
            web.trust(self.ca, variables, folder)

    def ports(self, variables: Variables) -> list[int]:
        return [web.port_of(self._request(self.numbered(variables, 1)).url)]

    def describe(self, variables: Variables) -> list[str]:
        url = expand(self.http, variables)
        method = self.method or ("POST" if self.model_fields_set & {"body", "json_body"} else "GET")
        headers = "".join(f", {name}: {MASK}" for name in self.headers)
        return [f"http: {method} {url}{headers}", *super().describe(variables)]

    async def fetch(self, url: str, variables: Variables, folder: Path) -> bytes:
        """With the probe's certificates; and its headers and name, if it asks the same server."""
        own = self._request(self.numbered(variables, 0))
        is_same = own.url.split("/")[:3] == url.split("/")[:3]
        headers, name = (own.headers, self.server_name or "") if is_same else ({}, "")
        certificates = web.trust(self.ca, variables, folder)
        async with (
            web.session("new", certificates, expand(name, variables)) as session,
            web.request(session, "GET", url, headers, allow_redirects=False) as response,
        ):
            return await web.body_if_served(response)

    async def _judge(self, response: aiohttp.ClientResponse, expected: str) -> None:
        # The whole answer is read first, so that an error does not cost a kept connection.
        body = await response.read()
        if response.status not in (self.expect.status or range(200, 300)):
            raise Unserved(f"the status was {response.status}")
        if expected and expected not in body.decode(response.get_encoding(), "replace"):
            raise Unserved("the answer did not hold the expected `body`")

    @contextlib.asynccontextmanager
    async def sender(
        self, variables: Variables, folder: Path, host: Caller | None
    ) -> AsyncIterator[Send]:
        async def send(number: int) -> None:
            own = self._request(self.numbered(variables, number))
            async with web.request(
                session, own.method, own.url, own.headers, data=own.body, allow_redirects=False
            ) as response:
                await self._judge(response, own.expected)

        certificates = web.trust(self.ca, variables, folder)
        name = expand(self.server_name or "", variables)
        async with web.session(self.connection, certificates, name) as session:
            yield send
