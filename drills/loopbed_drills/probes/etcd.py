"""A probe that puts numbered keys into etcd, through its JSON gateway."""

from __future__ import annotations

import base64
import contextlib
import itertools
import json
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated, Any

import aiohttp
from pydantic import WithJsonSchema

from loopbed_core.entries import items, under
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.units import parse_flag
from loopbed_drills.keys import WORD, Keys, OptionalText, parse_text
from loopbed_drills.probes import web
from loopbed_drills.probes.answers import Unserved
from loopbed_drills.probes.base import TABLE, Client, Connection, Probe
from loopbed_drills.words import Variables, expand

_PAGE = 1000
_DIGITS = 12
_END = 10**_DIGITS - 1
_NO_GATEWAY = (
    "the status was 404, so etcd's JSON gateway is off, or this is not its client port; "
    "with --config-file, etcd 3.4 needs `enable-grpc-gateway: true` in that file"
)


def _parse_urls(value: object) -> list[str]:
    return items(value if isinstance(value, list) else [value], parse_text, 1)


def _key(prefix: str, number: int) -> str:
    return base64.b64encode(f"{prefix}/{number:0{_DIGITS}}".encode()).decode()


class _Keys:
    """The keys of one copy. Their numbers are padded, so that they sort in order."""

    def __init__(self, session: aiohttp.ClientSession, urls: list[str], prefix: str) -> None:
        self.session, self.urls, self.prefix = session, urls, prefix
        self.failures, self._turns = 0, itertools.count()
        self.known: list[int] = []
        #: What each request for a range has besides.
        self.options: dict[str, object] = {}

    async def _ask(self, verb: str, **request: object) -> Any:
        failures = self.failures
        url = f"{self.urls[failures % len(self.urls)].rstrip('/')}/v3/kv/{verb}"
        try:
            async with web.request(self.session, "POST", url, json=request) as response:
                if response.status == 404:
                    raise Unserved(_NO_GATEWAY)
                return json.loads(await web.body_if_served(response))
        except BaseException:  # a timeout too
            # All requests that were under way fail together, and that is one move.
            self.failures = max(self.failures, failures + 1)
            raise

    async def _range(self, first: int, end: int, **more: object) -> Any:
        keys = {"key": _key(self.prefix, first), "range_end": _key(self.prefix, end)}
        return await self._ask("range", **keys, **self.options, **more)

    async def put(self, number: int) -> None:
        await self._ask("put", key=_key(self.prefix, number), value="")

    async def read(self) -> list[int]:
        """Keys that were read long before are only counted, unless their count has changed."""
        found = self.known[:-_PAGE]
        if found:
            counted = await self._range(0, found[-1] + 1, count_only=True)
            found = found if int(counted.get("count", 0)) == len(found) else []
        page = {"more": True}
        while page.get("more"):
            first = found[-1] + 1 if found else 0
            page = await self._range(first, _END, keys_only=True, limit=_PAGE)
            pairs: Any = page.get("kvs", [])
            found += [int(base64.b64decode(each["key"])[-_DIGITS:]) for each in pairs]
        self.known = found
        return found

    async def read_next(self) -> list[int]:
        """From each member in turn, as a client that spreads its reads would."""
        self.failures = next(self._turns)
        return await self.read()

    async def remove(self, prefix: str) -> None:
        first, end = (_key(prefix, number) for number in (0, _END))
        await self._ask("deleterange", key=first, range_end=end)


_URLS = WithJsonSchema(schemas.either(WORD, schemas.listed(WORD, 1, 99)))


class EtcdRead(Keys):
    etcd: Annotated[list[str] | None, parsed(_parse_urls), _URLS] = None
    serializable: Annotated[bool, parsed(parse_flag), WithJsonSchema(schemas.FLAG)] = False


class EtcdProbe(Probe):
    etcd: Annotated[list[str], parsed(_parse_urls), _URLS]
    read: Annotated[
        EtcdRead | None, parsed(EtcdRead.parse), WithJsonSchema(EtcdRead.json_schema())
    ] = None
    ca: OptionalText = None
    server_name: OptionalText = None
    connection: Connection = "kept"
    has_table = True
    counts_duplicates = False

    def _urls(self, variables: Variables) -> list[str]:
        with under("etcd"):
            return items(self.etcd, lambda url: web.http_url(url, variables))

    def _urls_to_read(self, variables: Variables) -> list[str]:
        with under("read", "etcd"):
            urls = (self.read and self.read.etcd) or self.etcd
            return items(urls, lambda url: web.http_url(url, variables))

    def check(self, variables: Variables, folder: Path) -> None:
        self.ports(variables)
        with under("server_name"):
            expand(self.server_name or "", variables)

    def ports(self, variables: Variables) -> list[int]:
        return [web.port_of(url) for url in self._urls(variables) + self._urls_to_read(variables)]

    def describe(self, variables: Variables) -> list[str]:
        return [f"etcd: {' '.join(expand(url, variables) for url in self.etcd)}"]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        certificates = web.trust(self.ca, variables, folder)
        name = expand(self.server_name or "", variables)
        async with web.session(self.connection, certificates, name) as session:
            keys = _Keys(session, self._urls(variables), variables[TABLE])
            own = _Keys(session, self._urls_to_read(variables), keys.prefix)
            own.options["serializable"] = bool(self.read and self.read.serializable)
            yield Client(keys.put, own.read_next if self.read else keys.read, keys.remove)
